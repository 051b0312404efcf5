"""Read text and YAML as people really save them."""

import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import charset_normalizer
from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from raymotion.errors import InputError

MAX_YAML_BYTES = 1 << 20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 100_000

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_text(path: Path, max_bytes: int) -> str:
    """Decode Unicode or Windows' Western code page, and normalise line ends."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes >> 20} MiB for this kind of file.")
    text = charset_normalizer.from_path(path, cp_isolation=_ENCODINGS).best()
    if text is None:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.")
    return re.sub(r"\r+\n?", "\n", str(text)).lstrip("\ufeff").rstrip("\x1a")


def _check_size(text: str, origin: str) -> None:
    """Bound nesting, and the number of values that aliases expand to, before anything is built."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    values = 0
    for event in _yaml().parse(text):
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, events.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += sizes.get(event.anchor, 1) if isinstance(event, events.AliasEvent) else 1
        if len(opened) > MAX_YAML_DEPTH or values > MAX_YAML_VALUES:
            raise InputError(f"{origin} exceeds {MAX_YAML_DEPTH} levels or {MAX_YAML_VALUES} values. Simplify it.")


def parse_yaml(text: str, origin: str, fold_case: bool = True) -> Any:
    """Parse YAML 1.2. A tab indents by one level, as the file's own spaces do."""
    text = text.replace("\u00a0", " ")
    text = text.expandtabs(min(map(len, re.findall(r"^ {2,}(?=[^\s#])", text, re.MULTILINE)), default=4))
    try:
        _check_size(text, origin)
        content = _yaml().load(text)
    except InputError:
        raise
    except MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{where}: {error.problem:.200}. Correct the YAML there.") from None
    except (YAMLError, ValueError) as error:
        raise InputError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from None
    return _with_lower_keys(content, origin) if fold_case else content


def _with_lower_keys(value: Any, origin: str) -> Any:
    """Fold the keys' case, except in `MODULE:NAME`."""
    if isinstance(value, list):
        return [_with_lower_keys(item, origin) for item in value]
    if not isinstance(value, dict):
        return value
    keys = [key.strip().lower() if isinstance(key, str) and ":" not in key else key for key in value]
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(f"{origin}: '{repeated[0]}' is given twice. Remove one.")
    return {key: _with_lower_keys(item, origin) for key, item in zip(keys, value.values(), strict=True)}


def yaml_text(content: Any) -> str:
    _yaml().dump(content, text := io.StringIO())
    return text.getvalue()


def _yaml() -> YAML:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.representer.sort_base_mapping_type_on_output = False
    return yaml


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_text(path, MAX_YAML_BYTES), str(path))
