from dataclasses import replace

import pytest
import torch

import raymotion
from raymotion.evaluation.evaluator import Evaluator
from raymotion.evaluation.metrics import STANDARD
from raymotion.methods.base import with_root, without_root
from raymotion.methods.registry import make_recipe
from raymotion.results.point import DIVERSITY_SETTINGS
from raymotion.runtime.seeds import seeded
from raymotion.storage import LocalFolder
from raymotion.training.callbacks import Callback
from raymotion.training.predictor import predictor_of
from raymotion.training.scoring import score, score_range
from tests.support.recipes import SPECS
from tests.support.training import assert_same_gradients, batch_for, method_for, shortened, train_in

PLAIN = {"dropout": 0, "input_noise": 0}


def test_the_reconstruction_is_the_ade_of_the_nearest_queries(tiny):
    method = method_for("anchors", tiny, winners=3, rescaled_share=0.25, **PLAIN)
    stage, batch = batch_for(method, tiny)
    last, future = without_root(batch.history[:, -1]), without_root(batch.future)[:, None]
    code = method.network.encoder(batch.history)
    raw = method.waves.poses(method.network(code, torch.arange(50)), last)
    nearest = (raw - future).flatten(2).norm(dim=2).argsort(1)[:, :3]

    def ade(poses):
        return (poses - future).flatten(3).norm(dim=3).mean(2).gather(1, nearest)

    errors = 0.75 * ade(raw) + 0.25 * ade(method.waves.with_observed_bones(raw, last))
    terms = stage.loss(batch)
    literal = (errors @ torch.tensor([4.0, 2, 1]) / 7).mean()
    assert_same_gradients(terms["reconstruction"], literal, stage.module.parameters())
    torch.testing.assert_close(terms["probability"], -method.head(code).log_softmax(1).gather(1, nearest[:, :1]).mean())


def test_the_terms_that_cost_accuracy_reach_only_the_explorers(tiny):
    method = method_for("anchors", tiny)
    stage, batch = batch_for(method, tiny)
    terms = stage.loss(batch)
    sum(terms[name] for name in ("multimodal", "diversity", "limb", "pose_pull")).backward()
    assert all(parameter.grad is None for parameter in method.network.parameters())
    assert method.explorers.queries.grad.norm(dim=1).min() > 0


@pytest.mark.parametrize("horizon", [7, 12, 30, 100, 103])
def test_every_frame_is_fitted_now_and_then(tiny, horizon):
    method = method_for("anchors", replace(tiny, spec=tiny.spec.model_copy(update={"horizon": horizon})))
    with seeded(0):
        frames = torch.cat([method._some_frames(torch.device("cpu")) for _ in range(100)])
    assert frames.unique().tolist() == list(range(horizon))


def test_whole_futures_equal_the_poses_with_their_bones_put_right(tiny):
    waves = method_for("anchors", tiny).waves
    last = torch.tensor(tiny.positions[:2, 1:])
    with seeded(0):
        coefficients = torch.randn(2, 3, waves.terms * 48)
    literal = with_root(waves.with_observed_bones(waves.poses(coefficients, last), last))
    torch.testing.assert_close(waves.futures(coefficients, last), literal, atol=1e-4, rtol=1e-4)


def test_one_pass_over_a_range_scores_each_place_as_it_would_be_alone(tiny, workspace):
    method = method_for("anchors", tiny)
    evaluator, cache = Evaluator(tiny, "validation"), LocalFolder(workspace / "stages")
    wanted = [*STANDARD, "ade/k=3", "energy_weighted/k=3"]
    together = score_range(evaluator, method, 12, cache, dict.fromkeys(DIVERSITY_SETTINGS, wanted), [[]] * 5)
    for place, scores in zip(DIVERSITY_SETTINGS, together, strict=True):
        alone = score(evaluator, predictor_of(method, 12, diversity=place), cache, wanted)
        assert scores.metrics == pytest.approx(alone.metrics, rel=1e-4, abs=1e-4)
    assert len({scores.metrics["apd"] for scores in together}) == 5


def test_the_probabilities_are_learned_and_scoring_shows_its_progress(tiny, tmp_path, workspace):
    stages, callback = set(), Callback()
    callback.on_step_end = lambda job, progress: stages.add(progress.stage)
    recipe = shortened(make_recipe("anchors", "quick", tiny.spec), steps=100)
    points = train_in(tmp_path, "anchors", recipe, tiny, workspace / "stages", callback).points
    (scores,) = (point.metrics for point in points if point.diversity == 1)
    assert scores["ade_top1"] < 0.7 * scores["ade_median"] and scores["energy_weighted"] < scores["energy"]
    assert stages == {"anchors", "scoring"}
    _, probabilities = raymotion.load(tmp_path).sample(tiny.positions[:6], 120, probabilities=True)
    assert probabilities.sum() == pytest.approx(1) and probabilities.min() >= 0


def test_the_defaults_follow_the_datas_size_and_subjects():
    small, large = (make_recipe("anchors", "standard", SPECS[data]) for data in ("humaneva", "h36m"))
    assert (small.winners, small.mirror, small.weight_decay, small.speed, small.steps) == (4, 0, 0, 0.25, 1200)
    assert (large.winners, large.mirror, large.weight_decay, large.speed, large.steps) == (1, 0.5, 0.05, 0.15, 9000)
    assert (large.encoder_width, large.width, large.blocks, large.terms, large.learning_rate) == (320, 96, 2, 10, 2e-3)


def test_only_a_test_split_of_other_people_counts_as_new_subjects(humaneva, turning):
    assert turning.spec.has_new_subjects and not humaneva.spec.has_new_subjects
