"""Tables of results. Users' text stays text in every format."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from raymotion.results.point import MeanAndSpread
from raymotion.storage.files import atomic

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # After the end of a row, they would be its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "↑": r"$\uparrow$",
    "↓": r"$\downarrow$",
    **{
        letter: f"$\\{name}$"
        for letter, name in {"α": "alpha", "β": "beta", "η": "eta", "σ": "sigma", "ε": "epsilon"}.items()
    },
    "†": r"\dag{}",
    "‡": r"\ddag{}",
}


class Score(NamedTuple):
    """A cell of a table for a paper."""

    mean: float
    spread: float | None = None
    digits: int = 3
    is_best: bool = False


def shown(value: Any) -> str:
    if isinstance(value, MeanAndSpread):
        value = Score(*value)
    if isinstance(value, Score):
        return " ± ".join(f"{number:.{value.digits}f}" for number in (value.mean, value.spread) if number is not None)
    if isinstance(value, float):
        return f"{value:.3f}" if 0.1 <= abs(value) < 100 or not value else f"{value:.4g}"
    return "" if value is None else str(value)


def as_latex(value: Any) -> str:
    text = "".join(_LATEX.get(letter, letter) for letter in " ".join(shown(value).split()))
    return rf"\textbf{{{text}}}" if isinstance(value, Score) and value.is_best else text


def _latex_row(row: Sequence[Any]) -> str:
    return " & ".join(map(as_latex, row)) + r" \\"


def as_markdown(value: Any) -> str:
    text = re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(shown(value).split()))
    return f"**{text}**" if isinstance(value, Score) and value.is_best else text


def save_text(text: str, path: Path) -> Path:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return path


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> Self:
        columns = list(dict.fromkeys(name for record in records for name in record))
        return cls(columns, [[record.get(name) for name in columns] for record in records])

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def with_column(self, name: str, value: Any) -> "Table":
        return Table([*self.columns, name], [[*row, value] for row in self.rows])

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float | MeanAndSpread | Score) for row in self.rows)

    def with_plain_numbers(self) -> "Table":
        """Give the table with one number in each cell: a mean's spread goes to a further column, `NAME_std`."""
        spreads = [[getattr(value, "spread", None) for value in row] for row in self.rows]
        with_spread = [index for index in range(len(self.columns)) if any(row[index] is not None for row in spreads)]
        rows = [
            [value.mean if isinstance(value, MeanAndSpread | Score) else value for value in row]
            + [own[index] for index in with_spread]
            for row, own in zip(self.rows, spreads, strict=True)
        ]
        return Table([*self.columns, *(f"{self.columns[index]}_std" for index in with_spread)], rows)

    def csv(self) -> str:
        def inert(value: Any) -> Any:
            return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value

        table = self.with_plain_numbers()
        csv.writer(text := io.StringIO()).writerows(map(inert, row) for row in [table.columns, *table.rows])
        return text.getvalue()

    def markdown(self, caption: str) -> str:
        header = [as_markdown(name) for name in self.columns]
        rows = [[as_markdown(value) for value in row] for row in self.rows]
        rule = ["---:" if self.is_numeric(column) else "---" for column in range(len(self.columns))]
        return f"{as_markdown(caption)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])

    def latex(self, caption: str, label: str = "") -> str:
        """Write the table in LaTeX, for the booktabs package.

        One with a `label` is for a paper. It shrinks to the line's width if need be, which needs graphicx.
        """
        header = _latex_row(self.columns)
        rows = [_latex_row(row) for row in self.rows]
        alignment = "".join("r" if self.is_numeric(column) else "l" for column in range(len(self.columns)))
        body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        opening = [r"\begin{table}", r"\centering", rf"\caption{{{as_latex(caption)}}}"]
        tabular = [rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"]
        if label:
            shrinking = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
            tabular = [rf"\label{{{label}}}", r"\smallskip", shrinking, *tabular, "}"]
        return "\n".join([*opening, *tabular, r"\end{table}", ""])

    def save_csv(self, path: Path) -> Path:
        return save_text(self.csv(), path)

    def save_for_papers(self, stem: Path, caption: str, label: str = "") -> list[Path]:
        texts = {".md": self.markdown(caption), ".tex": self.latex(caption, label)}
        return [save_text(text, stem.with_name(stem.name + suffix)) for suffix, text in texts.items()]

    def save_parquet(self, path: Path) -> Path:
        import pyarrow as pa
        import pyarrow.parquet as pq

        def column(values: list[Any]) -> pa.Array:
            kinds = {float if type(value) is int else type(value) for value in values if value is not None}
            is_mixed = len(kinds) > 1  # A parameter's choices may be.
            return pa.array([str(value) if is_mixed and value is not None else value for value in values])

        columns = {name: column([row[index] for row in self.rows]) for index, name in enumerate(self.columns)}
        with atomic(path) as scratch:
            pq.write_table(pa.table(columns), scratch)
        return path
