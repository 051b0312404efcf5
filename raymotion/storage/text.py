"""Read text and YAML as people really save them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from raymotion.errors import InputError

MAX_YAML_BYTES = 1 << 20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Decode UTF-8, -16 or -32 and normalise line ends. A legacy code page is ambiguous, so it is refused."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MiB for this kind of file.")
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


class _Loader(yaml.SafeLoader):
    folds_case = True

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Fold the case of keys, and refuse a repeated key, which YAML would let win silently."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                key.value = key.value.strip().lower() if self.folds_case else key.value
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
# It also reads 010 as eight.
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


class _CasedLoader(_Loader):
    folds_case = False


def _check_size(text: str, origin: str) -> None:
    """Bound nesting, and the number of values that aliases expand to, before anything is built."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    values = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_YAML_DEPTH or values > MAX_YAML_VALUES:
            raise InputError(f"{origin} exceeds {MAX_YAML_DEPTH} levels or {MAX_YAML_VALUES} values. Simplify it.")


def parse_yaml(text: str, origin: str, fold_case: bool = True) -> Any:
    text = text.replace("\u00a0", " ")
    tab = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tab is None or not re.search(r"^\t* [ \t]*[^\s#]", text, re.MULTILINE):
        return _parse(text.expandtabs(4), origin, fold_case)
    # Among spaces, a tab's width decides the nesting. Any width that gives valid YAML has to give the same.
    readings = []
    for width in (2, 4, 8):
        with suppress(InputError):
            readings.append(_parse(text.expandtabs(width), origin, fold_case))
    if not readings or any(reading != readings[0] for reading in readings):
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(f"{origin}, line {line}: it is indented with a tab, and other lines with spaces. Use spaces.")
    return readings[0]


def _parse(text: str, origin: str, fold_case: bool) -> Any:
    try:
        _check_size(text, origin)
        return yaml.load(text, _Loader if fold_case else _CasedLoader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{where}: {error.problem}. Correct the YAML there.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from None


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path, MAX_YAML_BYTES), str(path))
