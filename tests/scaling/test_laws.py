import numpy as np
import pytest

import raymotion
from raymotion.methods.registry import make_recipe
from raymotion.scaling.compute import ComputeStudy, answer, with_length, with_width
from raymotion.scaling.law import Law
from raymotion.storage import LocalFolder
from raymotion.training.job import Job
from tests.support.training import in_this_process

LEVELS = [1 / 16, 1 / 8, 1 / 4, 1 / 2, 1]


def findings(corpus, folder, ade):
    """`ade` gives a run's true score from its compute, width and share of the data."""
    rng = np.random.default_rng(0)

    def measure(planned):
        scores = [ade(*(point.values[name] for name in ("compute", "width", "data"))) for point in planned]
        by_seed = [own * np.exp(rng.normal(0, 0.004, 3)) for own in scores]
        return [point.values | {"ade": own.mean(), "by_seed": own} for point, own in zip(planned, by_seed, strict=True)]

    base = Job("anchors", make_recipe("anchors", "quick", corpus.spec), 0, LocalFolder(folder), LocalFolder(folder))
    return ComputeStudy(base, corpus, corpus, {"0.5": 5, "1": 10, "2": 30}, LEVELS).run(measure)[1]


def test_a_known_law_is_recovered():
    law = Law.fit(np.array(LEVELS), Law(0.05, -0.4, 0.2).at(np.array(LEVELS)))
    assert (law.a, law.b, law.floor) == pytest.approx((0.05, -0.4, 0.2), rel=0.03)


def test_the_forecast_holds_the_truth_and_the_advice_names_what_helps(tiny, tmp_path):
    law = findings(tiny, tmp_path, lambda compute, width, data: (0.1 + 0.1 * compute**-0.3) * (1 + abs(width - 1) / 9))
    assert law["supported"] and abs(law["held_out"]["miss"]) < 0.02
    assert law["forecast"]["low"] < 0.1 + 0.1 * 10**-0.3 < law["forecast"]["high"]
    assert "Spend it on steps." in answer(law)
    law = findings(tiny, tmp_path, lambda compute, width, data: (0.1 + 0.1 * compute**-0.3) / data)
    assert "Spend it on data." in answer(law)


@pytest.mark.parametrize(
    ("ade", "objection"),
    [
        (lambda compute, *_: 0.2, "does not fall"),
        (lambda compute, *_: 0.1 + 0.1 * compute**-0.3 + 0.02 * (compute > 1), "largest run"),
        (lambda compute, *_: 0.4 if compute < 0.3 else 0.2, "fitted to"),
    ],
)
def test_runs_that_follow_no_law_get_no_forecast(tiny, tmp_path, ade, objection):
    law = findings(tiny, tmp_path, ade)
    assert law["forecast"] is None and objection in law["objection"]
    assert any("do not support a law" in line for line in answer(law))


def test_widths_and_lengths_scale_every_stage(tiny):
    recipe = make_recipe("dlow", "quick", tiny.spec)
    changed = with_length(with_width(recipe, 2), 1 / 16)
    assert (changed.width, changed.cvae.width) == (64, 128)
    assert (changed.steps, changed.cvae.steps) == pytest.approx((recipe.steps / 16, recipe.cvae.steps / 16), abs=1)


def test_a_study_of_compute_has_seeds_a_held_out_run_and_the_same_runs_when_repeated(tiny, workspace, monkeypatch):
    in_this_process(monkeypatch)
    monkeypatch.setattr("raymotion.scaling.compute.SECONDS_TIMED", 0.01)
    options = {"kind": "compute", "values": [0.5, 1], "seeds": 2, "workspace": workspace}
    study = raymotion.scale("tests.support.toy:Toy", tiny, **options)
    assert [row["role"] for row in study.points] == ["fitted"] * 6 + ["held out", "half the data"]
    assert all(row["ade_std"] > 0 and len(row["by_seed"]) == 2 for row in study.points)
    assert "at least 4" in study.law["objection"] and study.plot.exists()
    assert raymotion.scale("tests.support.toy:Toy", tiny, **options) == study
