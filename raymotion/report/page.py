"""The report as one HTML file that needs no network."""

import json
import re
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple
from urllib.parse import quote

from raymotion.evaluation.point import with_variant
from raymotion.sweep.result import SweepResult
from raymotion.tables import Table, save_text

_SCRIPTS = ("player.js", "charts.js", "front.js", "search.js", "report.js")
_SYNTHETIC = '<p class="warning">Synthetic data: these scores say nothing about real motion.</p>'


class Section(NamedTuple):
    name: str
    """For the files that a reader downloads."""
    caption: str
    table: Table


def save_page(
    title: str,
    synthetic: bool,
    verdict: Sequence[str],
    sweeps: Mapping[str, SweepResult],
    content: Mapping[str, Any],
    tables: Sequence[Section],
    path: Path,
) -> Path:
    assets = files(__package__) / "assets"
    answers = [_answer(series, sweep, content, is_open=len(sweeps) == 1) for series, sweep in sweeps.items()]
    page = Template((assets / "report.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        warning=_SYNTHETIC if synthetic else "",
        verdict=f'<div class="card" id="verdict">{_paragraphs(verdict)}</div>' if verdict else "",
        answers="".join(answers),
        tables="".join(_section(title, section) for section in tables if section.table.rows),
        # With no `<` in it, no name can end the script element.
        content=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        style=(assets / "report.css").read_text(encoding="utf-8"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        scripts="\n".join((assets / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    )
    return save_text(page, path)


def _paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def _answer(series: str, sweep: SweepResult, content: Mapping[str, Any], is_open: bool) -> str:
    """Say which of a sweep's models to use, why, and where it is."""
    name = content["names"].get(series, series)
    advice = "nothing to recommend."
    body = ""
    if sweep.recommended:
        advice = sweep.advice().removesuffix(sweep.recommended["reason"]).replace("Recommended:", "use", 1)
        body = _paragraphs([sweep.recommended["reason"]])
        body += f"<p>Its model: <code>{escape(str(sweep.model(sweep.recommended['trial'])))}</code></p>"
        if sweep.next_command():
            body += f"<p>For its test scores: <code>{escape(sweep.next_command())}</code></p>"
    page = content["mlflow"][series].get("sweep")
    link = f' <a href="{escape(page)}">Open in MLflow</a>' if page else ""
    summary = escape(f"Budget: {sweep.budget}. {sweep.verdict()}")
    body += f'<p class="note">{summary}{link}</p>'
    heading = escape(f"{with_variant(name, sweep.progress)}: {advice}")
    opening = f'<details class="card answer" style="border-color: {content["colours"][series]}"'
    return f"{opening}{' open' if is_open else ''}><summary>{heading}</summary>{body}</details>"


def _section(title: str, section: Section) -> str:
    name, caption, table = section
    stem = re.sub(r"[^\w.]+", "-", f"{title[:60]}-{name}").strip("-.")
    forms = {"CSV": ("csv", table.csv()), "Markdown": ("md", table.markdown(caption))}
    forms["LaTeX"] = "tex", table.latex(caption)
    links = "".join(
        f'<a download="{stem}.{suffix}" href="data:text/plain;charset=utf-8,{quote(text)}">{form}</a>'
        for form, (suffix, text) in forms.items()
    )
    return f'<section><h2>{escape(caption)}</h2><div class="table">{table.html()}</div><nav>{links}</nav></section>'
