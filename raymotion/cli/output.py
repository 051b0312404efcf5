"""Results go to standard output, and everything else to standard error."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

from raymotion.reporting.table import Table, shown


@contextmanager
def working() -> Iterator[None]:
    """Send whatever libraries and child processes print to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, default=str, allow_nan=False))


def print_table(table: Table) -> None:
    """Print plain columns that are never cut short, so that numbers can be copied."""
    cells = [[shown(value) for value in row] for row in [table.columns, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        aligned = (
            cell.rjust(width) if table.is_numeric(column) else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(aligned).rstrip())


def print_metrics(metrics: Mapping[str, float], intervals: Mapping[str, tuple[float, float]] | None = None) -> None:
    table = Table(["metric", "value"], [[name, f"{value:9.4f}"] for name, value in metrics.items()])
    if intervals:
        ends = ["{:9.4f} to {:.4f}".format(*intervals[name]) if name in intervals else "" for name in metrics]
        table = Table(
            [*table.columns, "95% over takes"], [[*row, end] for row, end in zip(table.rows, ends, strict=True)]
        )
    print_table(table)


def print_columns(columns: Mapping[str, Mapping[str, float]]) -> None:
    names = dict.fromkeys(name for values in columns.values() for name in values)
    if names:
        print()
        rows = [[name, *(column.get(name) for column in columns.values())] for name in names]
        print_table(Table(["metric", *columns], rows))


def data_label(name: str, synthetic: bool, leak: str = "") -> str:
    notes = [note for note in ("synthetic data" if synthetic else "", leak) if note]
    return f"{name} ({'; '.join(notes)})" if notes else name
