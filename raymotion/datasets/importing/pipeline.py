"""From a path to a corpus: unpack, recognise, read, convert, assemble and check."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from raymotion.data.corpus import Corpus
from raymotion.datasets.description import Description, find_description, read_description
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import import_warnings
from raymotion.datasets.importing.conversion import convert
from raymotion.datasets.importing.split_lists import split_lists, with_listed_splits
from raymotion.datasets.readers import READERS, recognise
from raymotion.datasets.readers.archives import archives_at, unpacked
from raymotion.datasets.readers.request import TIMING_OPTIONS, Mapper, Reader, Request, one_by_one
from raymotion.datasets.recordings import CleanDataset, RawDataset
from raymotion.errors import InputError

logger = logging.getLogger(__name__)


def corpus_from(path: Path, skeleton: Path | None, options: dict[str, Any], each: Mapper) -> Corpus:
    """Import the data at `path`, and warn of whatever was left out or looks wrong."""
    dataset = read_dataset(path.resolve(), skeleton, options, each)
    corpus = assemble(dataset, str(path))
    for note in (*corpus.notes, *import_warnings(corpus)):
        logger.warning("%s: %s", path, note)
    return corpus


def read_dataset(
    path: Path, skeleton: Path | None = None, options: dict[str, Any] | None = None, each: Mapper = one_by_one
) -> CleanDataset:
    """Read the files at `path`, and convert them. `options` are keys of the skeleton file, and win over it."""
    options = options or {}
    if _needs_unpacking(path):
        with unpacked(path) as folder:
            skeleton = skeleton or find_description(folder) or find_description(path)
            return read_dataset(folder, skeleton, options, each)

    reader, files = recognise(path)
    refused = [] if reader.options is None else sorted(options.keys() - reader.options)
    if refused:
        flag = refused[0].replace("_", "-")
        raise InputError(f"{path} is a benchmark with its own skeleton and units. Leave out --{flag}.")
    description = read_description(skeleton or _skeleton_file(reader, path), options)
    dataset = reader.read(Request(path, files, description, each))
    if isinstance(dataset, RawDataset):
        dataset = convert(dataset if reader.options else with_listed_splits(dataset, path), description)
    return dataset if reader.options is None else _retimed(dataset, description)


def files_read(path: Path) -> list[Path]:
    """List every file whose content decides what `read_dataset` gives without options."""
    if _needs_unpacking(path):
        files = archives_at(path)
        skeleton = find_description(path)
    else:
        reader, files = recognise(path)
        if reader.companion_of:
            files += sorted(set(map(reader.companion_of, files)))
        files += [] if reader.options else split_lists(path)
        skeleton = _skeleton_file(reader, path)
        if skeleton is None and reader.without_skeleton_file:  # Said before gigabytes are hashed.
            raise InputError(reader.without_skeleton_file.format(path))
    return files if skeleton is None else [*files, skeleton]


def _needs_unpacking(path: Path) -> bool:
    readers = [reader for reader in READERS if reader.reads_archives or path.is_dir()]
    return bool(archives_at(path)) and not any(reader.find(path) for reader in readers)


def _skeleton_file(reader: Reader, path: Path) -> Path | None:
    """Find the skeleton file beside the data. One beside a benchmark that takes only timing is for other data."""
    return None if reader.options == TIMING_OPTIONS else find_description(path)


def _retimed(benchmark: CleanDataset, wanted: Description) -> CleanDataset:
    """Give a benchmark the rate and the windows that the user asked for."""
    spec = benchmark.spec
    fps = wanted.target_fps or spec.fps
    timing: dict[str, Any] = {
        "fps": fps,
        "history": wanted.history or max(2, round(spec.history * fps / spec.fps)),
        "horizon": wanted.horizon or max(2, round(spec.horizon * fps / spec.fps)),
    }
    if all(getattr(spec, name) == value for name, value in timing.items()):
        return benchmark
    if spec.rig and fps != spec.fps:
        timing["rig"] = spec.rig.replace({"nominal_fps": fps})
    recordings = [replace(recording, fps=recording.fps or spec.fps) for recording in benchmark.recordings]
    # The published length scales belong to the published windows.
    spec = spec.model_copy(update=timing | {"benchmark": None})
    return replace(benchmark, spec=spec, recordings=recordings)
