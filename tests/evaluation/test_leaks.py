"""A stored corpus keeps its splits. If its test frames are also trained on, every score says so."""

from dataclasses import replace

import pytest

import raymotion
from raymotion.datasets.store import save_corpus
from tests.support.commands import InProcess
from tests.support.training import in_this_process

TOY = "tests.support.toy:Toy"
LEAK = "training has frames of 1 of 12 test takes"


@pytest.fixture
def leaking(tiny, tmp_path):
    positions = tiny.positions.copy()
    trained, tested = (next(take.start for take in tiny.takes if take.rows(split)) for split in ("train", "test"))
    positions[tested + 10 : tested + 50] = positions[trained + 3 : trained + 43]
    save_corpus(corpus := replace(tiny, positions=positions), tmp_path / "results" / "corpora" / "old")
    return corpus


@pytest.mark.slow
def test_every_command_that_scores_says_so(leaking, tmp_path, capfd, monkeypatch):
    in_this_process(monkeypatch)
    cli = InProcess(capfd, home := tmp_path / "results")
    assert raymotion.load_data("old", workspace=home).fingerprint == leaking.fingerprint
    for command in (
        ["data", "info", "old"],
        ["evaluate", "zero-velocity", "--data=old", "--metrics=ade"],
        ["train", TOY, "--data=old", "--name=run"],
        ["sweep", TOY, "--data=old", "--name=swept", "--trials=1"],
        ["confirm", "swept", "--pick=0", "--seeds=1"],
        ["compare", "swept", "run", "--publish", tmp_path / "published"],
        ["paper", "swept", "--out", tmp_path / "paper", "--caption=Mine."],
        ["scale", TOY, "--data=old", "--kind=width", "--values=2", "--seeds=1"],
        ["list"],
    ):
        assert LEAK in cli(*command).out, command
    tables = [*home.glob("sweeps/swept/*.*"), *tmp_path.glob("p*/*.*")]
    tables = [file for file in tables if file.suffix in (".csv", ".md", ".html") or file.name == "main.tex"]
    assert len(tables) > 12 and [file for file in tables if LEAK not in file.read_text()] == []


def test_a_clean_corpus_says_nothing(tiny, humaneva, workspace):
    for corpus in (tiny, humaneva):
        scores = raymotion.evaluate("zero-velocity", corpus, metrics="ade", workspace=workspace)
        assert (scores.variant, scores.warnings) == ("", [])
