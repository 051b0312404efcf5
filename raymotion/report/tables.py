"""Tables of results. Users' text stays text in every format."""

import csv
import html
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from raymotion.files import atomic

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if 0.1 <= abs(value) < 100 or not value else f"{value:.4g}"
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]

    def with_column(self, name: str, value: Any) -> "Table":
        return Table([*self.columns, name], [[*row, value] for row in self.rows])

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], int | float) for row in self.rows)

    def save_csv(self, path: Path) -> None:
        def inert(value: Any) -> Any:
            return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value

        with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([inert(value) for value in row] for row in [self.columns, *self.rows])

    def html(self) -> str:
        def line(tag: str, row: list[Any]) -> str:
            cells = (
                f'<{tag} class="{"number" if self.is_numeric(column) else "text"}">{html.escape(shown(value))}</{tag}>'
                for column, value in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        return f"<table>{line('th', self.columns)}{''.join(line('td', row) for row in self.rows)}</table>"
