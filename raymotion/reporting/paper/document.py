"""Write a paper's files, and a small document that shows them all."""

import re
from collections.abc import Mapping
from pathlib import Path

from raymotion.errors import InputError
from raymotion.reporting.figures import save_figure
from raymotion.reporting.paper.figures import FIGURES, Captioned
from raymotion.reporting.paper.scene import Scene
from raymotion.reporting.paper.tables import PaperTable
from raymotion.reporting.table import as_latex, save_text
from raymotion.storage.outputs import staged

FLOATS = 12
DOCUMENT = "all.tex"
TABLES = ("main", "actions", "horizon", "ablation", "ablation-validation")
_FIGURE = ("figure.pdf", "figure.mp4", "figure.tex")
_PREAMBLE = r"""\documentclass{article}
\usepackage{booktabs}
\usepackage{graphicx}
\usepackage[margin=2cm]{geometry}
\setlength{\belowcaptionskip}{6pt}
\begin{document}
"""


def checked_label(label: str) -> str:
    if not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
        raise InputError(f"--label {label!r} may have only letters, digits and the signs : . _ -")
    return label


def write_files(
    tables: Mapping[str, PaperTable],
    scene: Scene | None,
    figures: Mapping[str, Captioned],
    label: str,
    folder: Path,
    leak: str,
) -> list[Path]:
    """Write into a folder that may hold the user's own files. The main table has `label`, which the others extend."""
    tables = {name: own for name, own in tables.items() if own.table.rows}
    possible = [f"{name}.{kind}" for name in TABLES for kind in ("tex", "md", "csv")]
    with staged(folder) as staging:
        drawn_before = [file.name for file in folder.glob("ablation-*.pdf")] + [f"{name}.pdf" for name in FIGURES]
        staging.outdated.extend(
            [*possible, *_FIGURE, *drawn_before, *(name.replace(".pdf", ".tex") for name in drawn_before)]
        )
        scratch = staging.path
        files = []
        for name, own in tables.items():
            files += own.table.save_for_papers(scratch / name, own.caption, _label_of(name, label))
            files.append((own.table.with_column("leak", leak) if leak else own.table).save_csv(scratch / f"{name}.csv"))
        if scene:
            files += [scene.save_figure(scratch / "figure.pdf"), scene.save_video(scratch / "figure.mp4")]
            files.append(save_text(_figure("figure", scene.caption, label), scratch / "figure.tex"))
        for name, (figure, caption) in figures.items():
            files.append(save_figure(figure, scratch / f"{name}.pdf"))
            files.append(save_text(_figure(name, caption, f"{label}-{name}"), scratch / f"{name}.tex"))
        # LaTeX holds only so many floats back.
        inputs = "".join(
            f"\\input{{{file.stem}}}\n" + "\\clearpage\n" * (number % FLOATS == 0)
            for number, file in enumerate((file for file in files if file.suffix == ".tex"), 1)
        )
        files.append(save_text(f"{_PREAMBLE}{inputs}\\end{{document}}\n", scratch / DOCUMENT))
    return [folder / file.name for file in files]


def _label_of(table: str, label: str) -> str:
    return label if table == "main" else f"{label}-{table}"


def _figure(name: str, caption: str, label: str) -> str:
    lines = [
        r"\begin{figure}",
        r"\centering",
        rf"\includegraphics[width=\linewidth,height=0.8\textheight,keepaspectratio]{{{name}.pdf}}",
        rf"\caption{{{as_latex(caption)}}}",
        rf"\label{{fig:{label.removeprefix('tab:')}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines) + "\n"
