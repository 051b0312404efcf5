"""Results go to standard output, and everything else to standard error."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

from raymotion.report.tables import Table, shown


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
    """Plain columns that are never cut short, so that numbers can be copied."""
    cells = [[shown(value) for value in row] for row in [table.columns, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        aligned = (
            cell.rjust(width) if table.is_numeric(column) else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(aligned).rstrip())


def print_metrics(metrics: Mapping[str, float]) -> None:
    print_table(Table(["metric", "value"], [[name, f"{value:9.4f}"] for name, value in metrics.items()]))


def data_label(name: str, synthetic: bool) -> str:
    return f"{name} (synthetic data)" if synthetic else name
