"""What all saved figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raymotion.storage.files import atomic

PICTURE_TYPES = (".png", ".pdf", ".svg")


class NotebookFigure(Figure):
    """A notebook shows it even before pyplot is imported."""

    def _repr_png_(self) -> bytes:
        return as_png(self, dpi=100)


def as_png(figure: Figure, dpi: int) -> bytes:
    with missing_glyphs_allowed():
        figure.savefig(picture := io.BytesIO(), format="png", dpi=dpi)
    return picture.getvalue()


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


@contextmanager
def missing_glyphs_allowed() -> Iterator[None]:
    """A glyph that the font lacks is drawn as a box."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> Path:
    kind = path.suffix[1:].lower()
    # Publishers refuse Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), missing_glyphs_allowed(), atomic(path) as scratch:
        figure.savefig(scratch, dpi=dpi, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    return path
