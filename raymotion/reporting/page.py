"""The report as one HTML file that needs no network."""

import re
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from raymotion.reporting import sentences
from raymotion.reporting.figures import as_png
from raymotion.reporting.table import Table, save_text, shown
from raymotion.results.point import with_notes
from raymotion.results.record import Results


class Section(NamedTuple):
    name: str
    """For the files that a reader downloads."""
    caption: str
    table: Table

    def downloads(self, title: str) -> Iterator[tuple[str, str, str]]:
        """Give each form's name, file name and address."""
        stem = re.sub(r"[^\w.]+", "-", f"{title[:60]}-{self.name}").strip("-.")
        for form, suffix, text in (
            ("CSV", "csv", self.table.csv()),
            ("Markdown", "md", self.table.markdown(self.caption)),
            ("LaTeX", "tex", self.table.latex(self.caption)),
        ):
            yield form, f"{stem}.{suffix}", f"data:text/plain;charset=utf-8,{quote(text)}"


def save_page(
    title: str,
    synthetic: bool,
    verdict: Sequence[str],
    series: Mapping[str, Results],
    content: Mapping[str, Any],
    sections: Sequence[Section],
    figures: Mapping[str, Figure],
    path: Path,
) -> Path:
    templates = Environment(loader=PackageLoader(__package__, "assets"), autoescape=True, undefined=StrictUndefined)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = templates.get_template("report.html").render(
        title=title,
        synthetic=synthetic,
        verdict=verdict,
        series=series,
        content=content,
        sections=[section for section in sections if section.table.rows],
        pictures={title: b64encode(as_png(figure, dpi=130)).decode() for title, figure in figures.items()},
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
        asset=lambda name: (files(__package__) / "assets" / name).read_text(encoding="utf-8"),
        sentences=sentences,
        shown=shown,
        with_notes=with_notes,
    )
    return save_text(page, path)
