"""A self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from raymotion.files import atomic
from raymotion.report.tables import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222; }
img { max-width: min(100%, 44rem); }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .75rem; border-bottom: 1px solid #ddd; text-align: left; }
.number { text-align: right; }
"""


def save_page(title: str, lines: Sequence[str], picture: Path, tables: Mapping[str, Table], path: Path) -> None:
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>',
        f"<h1>{escape(title)}</h1>",
        *(f"<p>{escape(line)}</p>" for line in lines),
        f'<img alt="The Pareto front" src="data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}">',
        *(f"<h2>{escape(heading)}</h2>{table.html()}" for heading, table in tables.items() if table.rows),
    ]
    with atomic(path) as scratch:
        scratch.write_text("\n".join(parts), encoding="utf-8")
