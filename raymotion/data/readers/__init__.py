"""Readers for motion data. A path is recognised by its content."""

from pathlib import Path
from typing import Protocol

from raymotion.data.assembly import Source
from raymotion.data.readers import h36m_folder, npz
from raymotion.errors import InputError


class Reader(Protocol):
    DESCRIPTION: str

    def find(self, path: Path) -> list[Path]:
        """The files at `path` that this reader would read; none if the data is of another kind."""

    def read(self, path: Path, files: list[Path]) -> Source: ...


READERS: tuple[Reader, ...] = (npz, h36m_folder)


def recognise(path: Path) -> tuple[Reader, list[Path]]:
    for reader in READERS:
        if files := reader.find(path):
            return reader, files
    kinds = "; or ".join(reader.DESCRIPTION for reader in READERS)
    raise InputError(f"{path} is not motion data of a known kind. Give {kinds}.")


def read(path: Path) -> Source:
    reader, files = recognise(path)
    return reader.read(path, files)
