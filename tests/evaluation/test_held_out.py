"""A model is not scored on its own training takes in silence."""

import json
import shutil
from dataclasses import replace

import pytest

import raymotion

WITHOUT = "trained without the validation split"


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
    assert scores.variant == f"not held out, {WITHOUT}" and "renamed" in scores.warnings[0]
    (record,) = tmp_path.glob("evaluations/mine/*.json")
    assert json.loads(record.read_text())["point"]["notes"] == ["not held out", WITHOUT]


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
    assert raymotion.evaluate(earlier, other, metrics="ade", workspace=workspace).variant == f"not held out, {WITHOUT}"
    assert (
        raymotion.evaluate(earlier, other, metrics="ade", workspace=tmp_path).variant
        == f"perhaps not held out, {WITHOUT}"
    )


@pytest.mark.parametrize("change", [{"history": 4, "horizon": 9}, {"fps": 5.0, "history": 3, "horizon": 6}], ids=str)
def test_initial_weights_that_saw_the_test_frames_are_labelled_whatever_the_windows(tiny, workspace, tmp_path, change):
    toy = "tests.support.toy:Toy"
    initial = raymotion.train(toy, tiny, name="saw them", workspace=workspace).model
    step = round(tiny.spec.fps / change.get("fps", tiny.spec.fps))
    other = with_takes(tiny, lambda take: {} if take.rows("validation") else swapped(take))
    other = with_takes(
        other, lambda take: {key: getattr(take, key) // step for key in ("start", "frames", "train_frames")}
    )
    other = replace(other, spec=tiny.spec.model_copy(update=change), positions=tiny.positions[::step].copy())
    assert "test split not held out" in raymotion.train(toy, other, init=initial, workspace=tmp_path).variant


def test_the_nearest_neighbour_has_one_test_score_and_a_model_without_the_validation_split_says_so(
    model, tiny, workspace
):
    options = {"metrics": "ade", "workspace": workspace}
    full = raymotion.train("nearest-neighbour", tiny, full=True, workspace=workspace)
    assert raymotion.evaluate("nearest-neighbour", tiny, **options).metrics["ade"] == pytest.approx(full.metrics["ade"])
    assert [raymotion.evaluate(each, **options).variant for each in (full.model, model)] == ["", WITHOUT]
    assert raymotion.evaluate(model, split="validation", **options).variant == ""
