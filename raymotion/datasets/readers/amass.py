"""AMASS, as its archives or unpacked, under the benchmark of BeLFusion and SkeletonDiffusion."""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath, PurePosixPath

import numpy as np

from raymotion.data.corpus import MotionSpec
from raymotion.data.mapped import Stash
from raymotion.datasets.readers import smpl
from raymotion.datasets.readers.archives import is_archive, members
from raymotion.datasets.readers.naming import named
from raymotion.datasets.readers.request import TIMING_OPTIONS, Reader, Request, files_in, is_clutter
from raymotion.datasets.recordings import CleanDataset, Recording, RecordingSplit
from raymotion.errors import InputError, is_exhaustion, listed, unreadable

DESCRIPTION = "AMASS's .tar.bz2 archives or their folders"
SPEC = MotionSpec(skeleton=smpl.SKELETON, fps=60, history=30, horizon=120, benchmark="amass")
MAX_TAKE_BYTES = 1 << 31
SMPLH_VALUES = 156
TEST_WINDOWS = {
    "DFaust": 97,
    "DanceDB": 5979,
    "GRAB": 4116,
    "HUMAN4D": 1880,
    "SOMA": 410,
    "SSM": 12,
    "Transitions": 233,
}
_TRAINING = ("ACCAD", "BMLhandball", "BMLmovi", "BMLrub", "CMU", "EKUT", "EyesJapanDataset", "KIT", "PosePrior")
SPLITS: dict[str, RecordingSplit] = {
    **dict.fromkeys((*_TRAINING, "TCDHands", "TotalCapture"), "train"),
    **dict.fromkeys(("HumanEva", "HDM05", "SFU", "MoSh"), "validation"),
    **dict.fromkeys(TEST_WINDOWS, "test"),
}
_SETS = {name.lower(): name for name in SPLITS} | {
    "biomotionlabntroje": "BMLrub",
    "mpilimits": "PosePrior",
    "tcdhandmocap": "TCDHands",
    "mpihdm05": "HDM05",
    "mpimosh": "MoSh",
    "dfaust67": "DFaust",
    "ssmsynced": "SSM",
    "transitionsmocap": "Transitions",
}
_RATES = ("mocap_framerate", "mocap_frame_rate")


def find(path: Path) -> list[Path]:
    """The sets' archives, and takes as single files."""
    archives = [file for file in files_in(path, ".bz2") if _set_of(PurePath(file.name.partition(".")[0]))]
    takes = files_in(path, ".npz")
    named = [file for file in takes if file.stem.endswith(("_poses", "_stageii"))]
    return archives + (takes if any(map(smpl.has_parameters, named[:3] + takes[:3])) else [])


def _set_of(place: PurePath) -> str | None:
    return next(filter(None, (_SETS.get(re.sub(r"[\W_]", "", part.lower())) for part in place.parts[::-1])), None)


def read(request: Request) -> CleanDataset:
    models = request.description.body_models
    if models is None:
        raise InputError(smpl.NOT_POSITIONS.format(request.files[0]))
    takes: dict[tuple[str | None, str, str], Recording] = {}
    skipped = defaultdict[str, list[str]](list)
    stash = Stash()
    for place, source in _files(request):
        group = _set_of(place.parent.parent)
        name = re.sub("_(poses|stageii)$", "", place.stem)
        key = (group, place.parent.name, name)
        if key in takes:  # As in an archive beside its unpacked folder.
            skipped["seen twice"].append(place.name)
            continue
        found = _positions(source, models.expanduser())
        if isinstance(found, str):
            skipped[found].append(place.name)
        else:
            positions, origins, fps = found
            takes[key] = Recording(key[1], name, "motion", None, stash(positions), fps=fps, origins=origins)
    notes = [f"{len(names)} files were skipped, {why}: {listed(names, 2)}." for why, names in skipped.items()]
    if not takes:
        raise InputError(f"{request.path} has no take of SMPL+H parameters. {' '.join(notes)}")
    if not any(group for group, _, _ in takes):
        own = [replace(each, folders=(each.subject,), title=each.name) for each in takes.values()]
        recordings = named(own, SPEC.skeleton.parents)
        return CleanDataset(
            request.path.stem,
            SPEC.model_copy(update={"benchmark": None}),
            recordings,
            notes,
            is_fixed=False,
            cuts_jumps=request.description.cut_jumps,
        )
    if others := sorted({subject for group, subject, _ in takes if not group}):
        notes.append(f"In none of the benchmark's sets, and left out: {listed(others)}.")
    recordings = [
        Recording(f"{group}/{subject}", name, group, SPLITS[group], take.positions, origins=take.origins)
        for (group, subject, name), take in takes.items()
        if group
    ]
    return CleanDataset("amass", SPEC, recordings, notes + _against_the_benchmark(recordings))


def _files(request: Request) -> Iterator[tuple[PurePath, Path | io.BytesIO]]:
    """Each `.npz` and where it lies. An archive is read as a stream, and nothing of it is written to the disk."""
    for file in request.files:
        if file.suffix.lower() == ".npz" or not is_archive(file):
            yield PurePath(request.path.parent.name) / file.relative_to(request.path.parent), file
            continue
        try:
            for name, size, opener in members(file):
                place = PurePosixPath(name)
                is_take = place.suffix == ".npz" and not is_clutter(place) and size < MAX_TAKE_BYTES
                content = opener() if is_take else None
                if content:
                    yield file.name.partition(".")[0] / place, io.BytesIO(content.read())
        except Exception as error:  # Each compression format has its own errors.
            raise unreadable(file, error, "is a truncated or damaged archive", "Get it again.") from None


def _positions(source: Path | io.BytesIO, models: Path) -> tuple[np.ndarray, np.ndarray | None, float] | str:
    """Give a take's root-relative joints, their origins and their rate, or else why the benchmark skips this file.

    The benchmark takes the rate for 60 Hz.
    """
    try:
        take = smpl.arrays_in(source, ("poses", "betas", "gender", "trans", *_RATES))
        if not take.keys() & _RATES:
            return "without a frame rate"
        rate = float(next(take[key] for key in _RATES if key in take))
        gender = str(take["gender"].item())
        step = max(1, round(rate / SPEC.fps))
        poses = take["poses"].astype(np.float64)
        betas = take["betas"].astype(float)
        if not 1 <= rate < 1e4 or poses.ndim != 2 or betas.ndim != 1 or not len(poses) or not np.isfinite(betas).all():
            raise ValueError
    except Exception as error:  # A damaged archive can raise nearly anything.
        if is_exhaustion(error):
            raise
        return "as damaged"
    if poses.shape[1] != SMPLH_VALUES:
        return "as not of SMPL+H (download the SMPL+H G form)"
    gender = "female" if gender == "b'female'" else gender  # SSM has bytes, and the benchmark repairs only these.
    if gender not in ("male", "female"):
        return "as neither male nor female"
    mean, shapes = smpl.rest_joints(models, gender)
    joints = smpl.joints_of(poses[::step], betas, (mean, shapes))
    is_placed = "trans" in take and take["trans"].shape == (len(poses), 3)
    return joints, (mean[0] + take["trans"][::step, None]).astype(np.float32) if is_placed else None, rate / step


def _against_the_benchmark(recordings: list[Recording]) -> list[str]:
    counts = Counter[str]()
    for recording in recordings:
        counts[recording.action] += len(range(SPEC.window, len(recording.positions) - SPEC.window + 1, SPEC.horizon))
    absent = [f"all of {name}" for name in SPLITS if name not in counts]
    other = [
        f"{name} {counts[name]} of {count}" for name, count in TEST_WINDOWS.items() if counts.get(name, count) != count
    ]
    notes = []
    if absent:
        notes.append(f"Missing takes: {listed(absent, 8)}. Scores will not compare with published ones.")
    if other:
        notes.append(f"The test windows are not the published ones, so scores will not compare: {listed(other, 7)}.")
    elif TEST_WINDOWS.keys() <= counts.keys():
        notes.append(f"Every test set has its published number of windows, {sum(TEST_WINDOWS.values()):,} in all.")
    return notes


READER = Reader(
    DESCRIPTION,
    find,
    read,
    options=TIMING_OPTIONS | {"body_models"},
    reads_archives=True,
    without_skeleton_file=smpl.NOT_POSITIONS,
)
