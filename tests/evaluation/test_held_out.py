"""A model is not scored on its own training takes in silence."""

import json
import shutil
from dataclasses import replace

import pytest

import raymotion


@pytest.fixture(scope="module")
def model(tiny, workspace):
    return raymotion.train("nearest-neighbour", tiny, name="memorises", workspace=workspace).model


def with_takes(corpus, change):
    return replace(corpus, takes=tuple(take.replace(change(take)) for take in corpus.takes))


def swapped(take):
    is_test = take.held_out_for == "test"
    return {"train_frames": take.frames if is_test else 0, "held_out_for": "validation" if is_test else "test"}


def test_takes_that_moved_into_the_test_split_are_named_whatever_they_are_called(model, tiny, tmp_path):
    other = with_takes(tiny, lambda take: swapped(take) | {"subject": "renamed"})
    scores = raymotion.evaluate(model, other, metrics="ade", name="mine", workspace=tmp_path)
    assert scores.variant == "not held out" and "renamed" in scores.warnings[0]
    (record,) = tmp_path.glob("evaluations/mine/*.json")
    assert json.loads(record.read_text())["variant"] == "not held out"


def test_other_data_with_the_same_held_out_takes_gives_no_warning(model, tiny, workspace):
    other = with_takes(tiny, lambda take: {"subject": "renamed"})
    for split in ("validation", "test"):
        assert not raymotion.evaluate(model, other, split=split, metrics="ade", workspace=workspace).warnings


def test_a_model_from_an_earlier_release_is_checked_against_its_corpus(model, tiny, workspace, tmp_path):
    earlier = shutil.copytree(model, tmp_path / "model")
    manifest = json.loads((earlier / "model.json").read_text())
    manifest["provenance"].pop("frames", None)
    (earlier / "model.json").write_text(json.dumps(manifest))
    other = with_takes(tiny, swapped)
    assert raymotion.evaluate(earlier, other, metrics="ade", workspace=workspace).variant == "not held out"
    assert raymotion.evaluate(earlier, other, metrics="ade", workspace=tmp_path).variant == "perhaps not held out"
