"""Tables of numbers, as programs and spreadsheets save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from raymotion.errors import InputError, listed
from raymotion.storage.text import read_text

MAX_TEXT_BYTES = 1 << 30
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class NumberTable:
    header: list[str] | None
    values: np.ndarray
    """`[rows, columns]`, with NaN for an empty cell."""


def filled_lines(path: Path) -> list[tuple[int, str]]:
    """List the lines that are not blank, with their numbers. A line of empty cells counts as blank."""
    return [(n, line) for n, line in enumerate(read_text(path, MAX_TEXT_BYTES).split("\n"), 1) if line.strip(' \t,;"')]


def read_table(path: Path) -> NumberTable:
    """Read a table of numbers.

    Commas, semicolons, tabs or spaces part the cells. A title may stand above the header.
    """
    lines = filled_lines(path)
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith("#") or number <= 3]
    if not lines:
        raise InputError(f"{path} is empty. Remove it, or save it again.")
    probe = lines[len(lines) // 2][1]
    delimiter = next((mark for mark in (";", "\t") if mark in probe.strip()), None)
    if delimiter is None and "," in probe and not re.fullmatch(r"\s*(-?\d+,\d+\s+)+-?\d+,\d+\s*", probe):
        delimiter = ","

    cells = partial(cells_of, delimiter=delimiter)
    first = next((index for index, (_, line) in enumerate(lines) if _is_data(cells(line))), None)
    if first is None:
        raise InputError(f"{path} has no row of numbers. Expected one frame a line.")
    above = [cells(line.lstrip("# ")) for _, line in lines[max(0, first - 2) : first]]
    # A row of units repeats itself, and stands between the names and the numbers.
    has_two_rows = len(above) == 2 and len(above[0]) == len(above[1])
    has_units = has_two_rows and len(set(above[1])) <= len(set(above[0])) / 3  # Units repeat, and names do not.
    header = above[0 if has_units else -1] if above else None
    header = _deeplabcut_header([cells(line) for _, line in lines[max(0, first - 3) : first]], path) or header
    body = lines[first:]
    values = plain_numbers([line for _, line in body], delimiter)
    if values is None:
        rows = [(number, cells(line)) for number, line in body]
        values = parse_rows(_without_remarks(rows, header) if header else rows, path)
    elif delimiter == ";":
        _require_clear_decimals([(number, cells(line)) for number, line in body], path)
    # Spreadsheets pad rows with empty cells.
    while header and not header[-1]:
        header.pop()
    width = values.shape[1]
    while width > len(header or ()) and np.isnan(values[:, width - 1]).all():
        width -= 1
    if header and len(header) < width / 2:
        header = None  # It is a title.
    if header and len(header) != width:
        raise InputError(
            f"{path}, line {body[0][0]}: {width} values under a header of {len(header)} names. If decimals are written "
            "with commas, part the cells with semicolons."
        )
    return NumberTable(header, values[:, :width])


def _deeplabcut_header(rows: list[list[str]], path: Path) -> list[str] | None:
    """Name the columns by the rows of body parts and of coordinates together, if the table has those."""
    labelled = {row[0].lower(): row[1:] for row in rows if row}
    if not {"bodyparts", "coords"} <= labelled.keys():
        return None
    individuals = [name for name in dict.fromkeys(labelled.get("individuals", ())) if name not in ("", "single")]
    if len(individuals) > 1:
        raise InputError(f"{path} has several individuals ({listed(individuals)}). Save one body a file.")
    pairs = zip(labelled["bodyparts"], labelled["coords"], strict=False)
    return ["frame", *(f"{part}_{coordinate}" if part else "" for part, coordinate in pairs)]


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells. With no `delimiter`, any run of spaces is one."""
    try:
        split = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
    except csv.Error:  # An endless cell, which is then reported as no number.
        split = [line[:100]]
    return [cell.strip().replace("\u2212", "-") for cell in split]


def body_of(lines: Sequence[tuple[int, str]], delimiter: str | None, width: int, path: Path) -> np.ndarray:
    """The numbers under a header of `width` columns. Programs leave out the empty cells at the end of a line."""
    if not lines:
        raise InputError(f"{path} has a header but no frames. Is it truncated?")
    values = plain_numbers([line.rstrip(f" {delimiter or ''}") for _, line in lines], delimiter)
    if values is not None and values.shape[1] == width:
        return values
    rows = [(number, cells_of(line, delimiter)) for number, line in lines]
    whole = [bool(delimiter) and _ends_after_a_marker(cells) for _, cells in rows]
    if not any(any(cells[width - 3 : width]) for _, cells in rows) and len(rows[0][1]) < width:
        whole = [False] * len(rows)
    padded = []
    for (number, cells), is_whole in zip(rows, whole, strict=True):
        missing = width - len(cells) if is_whole else 0
        padded.append((number, cells + [""] * missing))
    return parse_rows(padded, path, width, are_decimals=True)


def finite_number(word: str, path: Path, line: int) -> float:
    word = word.replace("\u2212", "-")
    if _NUMBER.fullmatch(word):
        value = float(word.replace(",", "."))
        if abs(value) < 1e30:
            return value
    raise InputError(f"{path}, line {line}: {word[:30]!r} is not a number. Fix it.")


def _without_remarks(rows: list[Row], header: list[str]) -> list[Row]:
    """Blank the columns of words that are no coordinate, such as a label or a comment."""
    others = [
        column for column, name in enumerate(header) if not re.search(r"(^|[\W_])[xyzXYZ]([\W_]|$)|[a-z][XYZ]$", name)
    ]
    words = {c for c in others if not any(_NUMBER.match(cells[c]) for _, cells in rows if c < len(cells))}
    return [(line, ["" if column in words else cell for column, cell in enumerate(cells)]) for line, cells in rows]


def _ends_after_a_marker(cells: list[str]) -> bool:
    """Tell whether a row has its frame, its time, and then only whole triples of coordinates."""
    left_over = (len(cells) - 2) % 3
    return len(cells) >= 2 and not any(cells[len(cells) - left_over :])


def _is_data(cells: list[str]) -> bool:
    """Tell a row of numbers from a header.

    A row with the odd bad cell is still data, so that it is reported and not taken for a header.
    """
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if _NUMBER.fullmatch(cell) or cell.lower() in _MISSING]
    return len(cells) > 1 and len(numbers) > len(filled) / 2


def plain_numbers(lines: Sequence[str], delimiter: str | None) -> np.ndarray | None:
    """The quick route, for lines that hold nothing unusual."""
    try:
        return np.loadtxt(lines, delimiter=delimiter, ndmin=2, comments=None)
    except ValueError:
        return None


def parse_rows(rows: Sequence[Row], path: Path, width: int | None = None, are_decimals: bool = False) -> np.ndarray:
    """The careful route, which reads decimal commas and empty cells, and names the line of whatever is wrong."""
    width = width or int(np.median([len(cells) for _, cells in rows]))
    values = np.full((len(rows), width), np.nan)
    for row, (line, cells) in zip(values, rows, strict=True):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{path}, line {line}: {len(cells)} values where {width} are expected. Fix that line.")
        for column, cell in enumerate(cells[:width]):
            if _NUMBER.fullmatch(cell):
                row[column] = float(cell.replace(",", "."))
            elif cell.lower() not in _MISSING:
                raise InputError(
                    f"{path}, line {line}: {cell[:30]!r} is not a plain number. Remove units and thousands separators."
                )
    _require_clear_decimals(rows, path, are_decimals)
    return values


def _require_clear_decimals(rows: Sequence[Row], path: Path, are_decimals: bool = False) -> None:
    """Refuse numbers whose marks could be either decimal points or thousands separators.

    `are_decimals` is for formats in which a point is never a thousands separator.
    """
    marked = {mark: [(line, cell) for line, cells in rows for cell in cells if mark in cell] for mark in ".,"}
    if marked["."] and marked[","]:
        line, cell = min(marked.values(), key=len)[0]
        raise InputError(f"{path}, line {line}: {cell!r} has another decimal mark than the rest. Use one throughout.")
    found = marked["."] or marked[","]
    if found and not (are_decimals and marked["."]) and all(_GROUPED.fullmatch(cell) for _, cell in found):
        line, cell = found[0]
        raise InputError(
            f"{path}, line {line}: {cell!r} could be a decimal or a thousand. Save it without thousands separators, "
            "or with another number of decimals."
        )
