"""The report as one HTML file that needs no network."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from raymotion.colours import COLOURS
from raymotion.report.markers import OUTLIER_COLOURS
from raymotion.tables import Table, save_text

_SCRIPTS = ("player.js", "charts.js", "report.js")


def save_page(
    title: str,
    warning: str | None,
    lines: Sequence[str],
    content: Mapping[str, Any],
    tables: Mapping[str, Table],
    path: Path,
) -> Path:
    assets = files(__package__) / "assets"
    page = Template((assets / "report.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        warning=f'<p class="warning">{escape(warning)}</p>' if warning else "",
        lines="".join(f"<p>{escape(line)}</p>" for line in lines),
        tables="".join(_section(caption, table) for caption, table in tables.items() if table.rows),
        # With no `<` in it, no name can end the script element.
        content=json.dumps(
            {**content, "colours": COLOURS, "outlierColours": OUTLIER_COLOURS}, separators=(",", ":")
        ).replace("<", "\\u003c"),
        style=(assets / "report.css").read_text(encoding="utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        scripts="\n".join((assets / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    )
    return save_text(page, path)


def _section(caption: str, table: Table) -> str:
    forms = {"CSV": ("csv", table.csv()), "Markdown": ("md", table.markdown(caption))}
    forms["LaTeX"] = "tex", table.latex(caption)
    links = "".join(
        f'<a download="table.{suffix}" href="data:text/plain;charset=utf-8,{quote(text)}">{name}</a>'
        for name, (suffix, text) in forms.items()
    )
    return f'<section><h2>{escape(caption)}</h2><div class="table">{table.html()}</div><nav>{links}</nav></section>'
