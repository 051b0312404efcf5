import pytest

from raymotion.data.windows import evaluation_windows
from raymotion.methods.registry import make_recipe
from raymotion.scaling.forecast import OUTSIDE_UNITS, JobTime
from raymotion.scaling.quality import plan_quality, with_training_share
from raymotion.scaling.workers import project
from raymotion.storage import LocalFolder
from raymotion.training.job import Job


def measured(workers, compute, exchange):
    seconds = compute + exchange
    speed = {"windows_per_second": 16 / seconds, "seconds_per_step": seconds, "gradient_exchange": exchange / seconds}
    return {"workers": workers, "batch_size": 16, **speed}


def test_a_projection_follows_a_known_law():
    points = [measured(n, 0.2 + 0.8 / n, 0.1 * (1 - 1 / n)) for n in (1, 2)]
    (row,) = project(points, [8], weak=False)
    assert row["projected"] and row["seconds_per_step"] == pytest.approx(0.2 + 0.1 + 0.0875)
    assert row["efficiency"] == pytest.approx(1 / 0.3875 / 8)


def test_smaller_shares_are_subsets_and_are_scored_on_the_same_windows(humaneva):
    quarter, half = (with_training_share(humaneva, share) for share in (0.25, 0.5))
    assert set(quarter.rows("train")) < set(half.rows("train")) < set(humaneva.rows("train"))
    assert len(half.rows("train")) / len(humaneva.rows("train")) == pytest.approx(0.5, abs=0.1)
    for split in ("validation", "test"):
        assert list(evaluation_windows(quarter, split).start) == list(evaluation_windows(humaneva, split).start)


def test_a_width_scales_every_stage(tiny, tmp_path):
    base = Job("dlow", make_recipe("dlow", "quick", tiny.spec), 0, LocalFolder(tmp_path), LocalFolder(tmp_path))
    recipes = [job.recipe for _, job, _ in plan_quality(base, tiny, "width", [])]
    assert [(recipe.width, recipe.cvae.width) for recipe in recipes] == [(16, 32), (32, 64), (64, 128), (128, 256)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gsps", "--kind", "depth"), "Unknown kind"),
        (("gsps", "--values", "1,x"), "comma-separated numbers"),
        (("gsps", "--values", "1,4000"), "at most 16 workers"),
        (("gsps", "--kind", "weak", "--values", "1,4000"), "needs 4000 CPUs"),
        (("gsps", "--kind", "data", "--values", "2"), "at most 1"),
        (("lcp-vae", "--kind", "k"), "no field 'k'"),
        (("zero-velocity",), "nothing to train"),
    ],
)
def test_bad_studies_are_refused(cli, tiny_folder, arguments, message):
    cli("scale", *arguments, "--data", tiny_folder).assert_refused(message)


def test_a_dry_run_estimates_and_leaves_no_sweep(cli, tiny_folder, workspace, monkeypatch):
    monkeypatch.setattr("raymotion.scaling.forecast.SECONDS_PER_STAGE", 0.01)
    options = "--data", tiny_folder, "--name", "planned", "--trials", 9, "--concurrent", 1, "--dry-run", "--seed", 77
    plan = cli("sweep", "dlow", *options, "--json").json
    assert (plan["trials"], plan["concurrent_trials"], plan["projected"]) == (9, 1, False)
    assert plan["shared_stage_hours"] > 0
    timed = JobTime(
        shared=100, uncached=100, training=60, set_up=1, at_rung=2, final=5, brief=3, device="cpu", gpu_peak=0
    )
    monkeypatch.setattr("raymotion.scaling.forecast._time_jobs", lambda *_: timed)
    monkeypatch.setattr("raymotion.scaling.forecast.matmul_unit", lambda: 0.02)
    # Nine trials to the first rung, three on to the end, and two repeats that train their first stages again.
    jobs = 9 * (60 * 1.3 / 6 + 3) + 3 * (60 * (5 / 6 + 0.3 / 2) + 3 + 6) + 2 * (100 + 60 + 4)
    hours = cli("sweep", "dlow", *options, "--min-apd", 0, "--json").json["estimated_hours"]
    assert 3600 * hours == pytest.approx(OUTSIDE_UNITS * 0.02 + 100 + jobs)
    # With a target, two of the nine draw the front, at full length.
    assert 3600 * (cli("sweep", "dlow", *options, "--json").json["estimated_hours"] - hours) > 2 * 50
    assert "projection" in cli("sweep", "dlow", *options, "--workers", 2).out
    assert not (workspace / "sweeps" / "planned").exists()
