"""The skeleton file: what a user says about their own data. Each key is optional where the data tells it."""

from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator

from raymotion.data.skeleton import ROLES
from raymotion.errors import InputError, unknown
from raymotion.limits import MOST_FPS, MOST_FRAMES
from raymotion.settings import Settings
from raymotion.storage.formats import SKELETON
from raymotion.storage.text import read_yaml

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_UNIT_NAMES = {"metre": "m", "meter": "m", "centimetre": "cm", "centimeter": "cm", "millimetre": "mm"}
_UNIT_NAMES |= {"millimeter": "mm", "inch": "in", "inche": "in"}
MAX_JOINTS = 500
FILE_NAMES = ("skeleton.yaml", "skeleton.yml", "skeleton.json")


def unit_named(name: str) -> float | None:
    """The metres in one."""
    name = name.strip().lower()
    return UNITS.get(_UNIT_NAMES.get(name.removesuffix("s"), name))


class Description(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    version: int = SKELETON.version
    joints: tuple[str, ...] | None = None
    parents: tuple[int | str | None, ...] | None = None
    """For each joint, its parent's name or index; -1 or null for the root."""
    fps: float | None = Field(default=None, ge=0.1, le=10 * MOST_FPS)
    """The rate of the recordings."""
    units: float | None = Field(default=None, ge=1e-9, le=1e6)
    """Metres per unit."""
    up: Literal["x", "y", "z", "-x", "-y", "-z"] | None = None
    roles: dict[str, str] = Field(default={})
    parts: dict[str, tuple[str, ...]] = Field(default={})
    keep: Literal["main", "all"] | None = None
    """`main` leaves out whatever lies beyond the wrists, the ankles and the head."""
    swap_sides: bool = False
    """What the data calls left is right."""
    cut_jumps: bool = True
    body_models: Path | None = None
    """The folder of the SMPL+H models."""
    target_fps: float | None = Field(default=None, ge=0.1, le=MOST_FPS)
    history: int | None = Field(default=None, ge=1, le=MOST_FRAMES)
    horizon: int | None = Field(default=None, ge=1, le=MOST_FRAMES)
    validation: tuple[str, ...] = ()
    """Subjects or takes."""
    test: tuple[str, ...] = ()

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        SKELETON.upgraded({}, version, "it")
        return version

    @field_validator("horizon")
    @classmethod
    def _is_a_motion(cls, horizon: int | None) -> int | None:
        if horizon == 1:
            raise ValueError("predict at least 2 frames")
        return horizon

    @field_validator("units", mode="before")
    @classmethod
    def _named_unit(cls, unit: Any) -> Any:
        if not isinstance(unit, str) or unit.replace(".", "", 1).isdigit():
            return unit
        metres = unit_named(unit)
        if metres is None:
            raise ValueError(f"give one of {', '.join(UNITS)}, or the metres in one unit")
        return metres

    @field_validator("up", "keep", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        return word.strip().lower().lstrip("+") if isinstance(word, str) else word

    @field_validator("roles")
    @classmethod
    def _are_roles(cls, roles: dict[str, str]) -> dict[str, str]:
        for role in roles:
            if role not in ROLES:
                raise ValueError(str(unknown("role", role, ROLES)).rstrip("."))
        return roles


def find_description(path: Path) -> Path | None:
    """The skeleton file in the folder `path`, or beside the file `path`."""
    folder = path if path.is_dir() else path.parent
    return next((file for file in sorted(folder.iterdir()) if file.name.lower() in FILE_NAMES), None)


def read_description(file: Path | None, overrides: dict[str, Any]) -> Description:
    content = {} if file is None else read_yaml(file)
    if not isinstance(content, dict):
        raise InputError(f"{file} is not a skeleton file. It needs keys such as joints, parents and fps.")
    models = Description.parse(content, str(file)).body_models
    if models and file:
        content["body_models"] = file.parent / models.expanduser()
    return Description.parse(content | overrides, "The import's options")


def joint_tree(description: Description) -> tuple[list[int], tuple[int, ...]]:
    """An order of the joints that puts parents first, and the parents in that order."""
    names = [name.lower() for name in description.joints or ()]
    given = description.parents or ()
    if len(given) != len(names) or len(set(names)) != len(names) or not 2 <= len(names) <= MAX_JOINTS:
        raise InputError(f"The skeleton file needs 2 to {MAX_JOINTS} distinct joints, and as many parents as joints.")
    lookup: dict[int | str | None, int] = {None: -1, "none": -1, "": -1} | {i: i for i in range(-1, len(names))}
    lookup |= {name: index for index, name in enumerate(names)}
    keys = [parent.lower() if isinstance(parent, str) else parent for parent in given]
    if strangers := [key for key in keys if key not in lookup]:
        raise InputError(f"The skeleton file names the parent {strangers[0]!r}, which is not one of its joints.")
    parents = [lookup[key] for key in keys]
    order = [-1]
    while ready := [joint for joint, parent in enumerate(parents) if parent in order and joint not in order]:
        order.append(ready[0])
    if parents.count(-1) != 1 or len(order) <= len(names):
        raise InputError("The skeleton file's parents must form one tree: one root with the parent -1, and no loop.")
    return order[1:], tuple(order.index(parents[joint]) - 1 for joint in order[1:])
