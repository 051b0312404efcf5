"""Recognise the tables and pictures of raymotion 0.1, which kept no list of the files that it wrote."""

import re
from pathlib import Path

_CAPTION = rb"[^\n]*, (validation|test) split"
_SIGNATURES = {
    ".json": rb'\A\{\s*"format": "raymotion-',
    ".yaml": rb"\Aversion: 1\r?\nmethod: ",
    ".csv": rb"\A[^\n]*,data,synthetic\b",
    ".md": rb"\A" + _CAPTION + rb"[^\n]*\n\r?\n\|",
    ".tex": rb"\A\\begin\{table\}\r?\n\\centering\r?\n\\caption\{" + _CAPTION,
    ".png": rb"Matplotlib",
    ".pdf": rb"Matplotlib",
    ".html": rb'download="table.csv"',
}
_TABLES = ("front.*", "confirmed*.*", "papers.*", "quoted.*", "differences.csv", "report.html")
_RECORDS = ("sweeps/*.json", "trials/*.csv", "recipes/*.yaml", "evaluations/*/*.json")


def earlier_files(folder: Path) -> list[str]:
    """List the files that have our names and our form, in a folder that we have certainly written to."""
    proofs = [*folder.glob("sweeps/*.json"), folder / "report.html"]
    if not any(map(_has_signature, proofs)):
        return []
    files = [file for pattern in (*_TABLES, *_RECORDS) for file in folder.glob(pattern)]
    return [file.relative_to(folder).as_posix() for file in files if _has_signature(file)]


def _has_signature(file: Path) -> bool:
    signature = _SIGNATURES.get(file.suffix)
    return bool(signature and file.is_file() and re.search(signature, file.read_bytes()))
