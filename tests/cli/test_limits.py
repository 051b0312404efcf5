"""Formats that we do not write, and sizes that cannot work, get one clear line."""

import errno
import io
import shutil
import zipfile

import numpy as np
import pytest

import raymotion
from raymotion.data.windows import evaluation_windows
from raymotion.methods.model import Model
from tests.support.commands import PROJECT
from tests.support.records import mlflow_client
from tests.support.takes import write_skeleton

STORED = PROJECT / "tests" / "stored" / "v2"


@pytest.fixture
def predict(cli, tiny, tmp_path):
    def run(*options, histories=1):
        np.save(tmp_path / "history.npy", np.tile(tiny.positions[:3], (histories, 1, 1, 1)))
        out = [] if "--out" in options else ["--out", tmp_path / "futures.npy"]
        return cli("predict", STORED / "models" / "hit-dvae", "--history", tmp_path / "history.npy", *out, *options)

    return run


@pytest.mark.parametrize(("flag", "name", "written"), [("--out", "future.fbx", ".npy"), ("--gif", "clip.mp4", ".gif")])
def test_predict_refuses_a_format_that_it_does_not_write(predict, tmp_path, flag, name, written):
    predict(flag, tmp_path / name).assert_refused(name, written)
    assert [file.name for file in tmp_path.iterdir()] == ["history.npy"]


def test_windows_are_not_written_under_another_formats_name(cli, tiny_folder, tmp_path):
    cli("data", "windows", tiny_folder, "--out", tmp_path / "windows.csv").assert_refused(".npz")


def test_sizes_beyond_the_limits_are_refused(predict, cli, tiny_folder):
    predict("--samples=100000").assert_refused("--samples", "10,000")
    predict("--horizon=1000000").assert_refused("--horizon", "10,000")
    predict("--samples=10000", "--horizon=10000", histories=1000).assert_refused("GiB", "fewer histories")
    for command in (["evaluate", "zero-velocity"], ["sweep", "cvae"]):
        cli(*command, "--data", tiny_folder, "--samples=100000").assert_refused("--samples", "10,000")


@pytest.mark.parametrize("width", [10**6, 10**12, 10**30])
@pytest.mark.parametrize("command", ["train gsps", "train hit-dvae", "bench diffusion", "sweep lcp-vae"])
def test_a_model_that_is_too_large_is_refused(cli, tiny_folder, command, width):
    cli(*command.split(), "--data", tiny_folder, f"--set=width={width}").assert_refused("parameters")


@pytest.mark.parametrize(
    "command",
    [
        "confirm example --seeds=100000000",
        "scale cvae --seeds=100000000",
        "data import DATA --name=x --fps=600000",
        "sweep cvae --trials=100000000",
        "sweep cvae --time=99999999d",
        "sweep cvae --concurrent=100000000",
        "train cvae --workers=100000000",
        "bench cvae --steps=100000000",
        "scale cvae --seconds=1e12",
        "scale cvae --values=1,100000000",
        "scale cvae --project=100000000",
        "train cvae --data DATA --set=epochs=1000000000",
        "train cvae --data DATA --set=samples_per_epoch=1000000000000",
        "train gsps --data DATA --set=prior.epochs=1000000000",
        "train diffusion --data DATA --set=levels=100000000",
    ],
)
def test_every_number_has_a_limit(cli, tiny_folder, command):
    cli(*(tiny_folder if word == "DATA" else word for word in command.split())).assert_refused("above the limit")


def test_batches_windows_and_search_spaces_have_limits_too(cli, tiny_folder, takes_folder, tmp_path):
    cli("train", "gsps", "--data", tiny_folder, "--set=batch_size=100000000").assert_refused("GiB", "batch_size")
    for option, words in {"--history=100000000": "10000", "--fps=900": "10 times", "--units=1e30": "units"}.items():
        cli("data", "import", takes_folder, "--name=x", option).assert_refused(words)
    (tmp_path / "space.yaml").write_text("seeds: 100000000\nparameters: {width: [2]}")
    cli("sweep", "cvae", "--data", tiny_folder, "--space", tmp_path / "space.yaml").assert_refused("seeds", "100")


@pytest.fixture
def takes_folder(tiny, tmp_path):
    np.save(write_skeleton(tmp_path / "takes") / "take.npy", tiny.positions[:60])
    return tmp_path / "takes"


def archive_with_header(path, shape):
    """A `.npz` whose array has a header and no values, so that only the header can have been read."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("predictions.npy", header.getvalue())
    return path


def test_an_archive_is_judged_by_its_shape_before_it_is_unpacked(cli, tiny, tiny_folder, tmp_path, monkeypatch):
    def evaluate(*shape):
        return cli("evaluate", "--data", tiny_folder, "--predictions", archive_with_header(tmp_path / "p.npz", shape))

    windows = len(evaluation_windows(tiny, "test"))
    evaluate(10**12).assert_refused("has shape (1000000000000,)")
    evaluate(windows, 10**6, 12, 17, 3).assert_refused("over 10,000 samples")
    evaluate(windows, 50, 12, 17, 3).assert_refused("truncated")
    monkeypatch.setattr("raymotion.datasets.arrays.MOST_UNPACKED_BYTES", 1000)
    evaluate(windows, 50, 12, 17, 3).assert_refused("above the limit", ".npy")


@pytest.mark.parametrize(("error", "word"), [(OSError(errno.ENOSPC, "No space"), "disk"), (MemoryError(), "memory")])
def test_a_full_disk_or_memory_is_called_that(cli, predict, tmp_path, monkeypatch, error, word):
    def fail(*_, **__):
        raise error

    with zipfile.ZipFile(tmp_path / "takes.zip", "w") as archive:
        archive.writestr("walk.bvh", "HIERARCHY")
    monkeypatch.setattr("raymotion.datasets.readers.archives._unpack", fail)
    monkeypatch.setattr(Model, "sample", fail)
    for finished in (cli("data", "info", tmp_path / "takes.zip"), predict()):
        assert finished.code == 1 and word in finished.err.splitlines()[-1] and "truncated" not in finished.err


def test_a_copied_workspace_keeps_its_artifacts_to_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("raymotion.experiments.sweep.present_sweep", lambda sweep, _: [sweep.folder / "sweep.json"])
    original = shutil.copytree(STORED, tmp_path / "it's 100%")
    shutil.rmtree(original / "sweeps" / "example" / "confirmed")
    raymotion.rebuild_report("example", workspace=original)
    moved = original.rename(tmp_path / "moved")
    raymotion.rebuild_report("example", workspace=moved)
    assert not original.exists()
    client = mlflow_client(moved)
    (sweep,) = client.search_runs(["1"], "tags.kind = 'sweep'")
    assert [artifact.path for artifact in client.list_artifacts(sweep.info.run_id)] == ["sweep.json"]
