import numpy as np
import pytest
import torch

from raymotion import InputError
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.methods.base import with_root
from raymotion.methods.building import build_method
from raymotion.methods.registry import make_recipe
from raymotion.nn.dct import dct_basis
from raymotion.nn.losses import penalties
from raymotion.runtime.seeds import seeded
from tests.support import literal
from tests.support.training import assert_same_terms, batch_for, method_for, scrambled, used_weights

SMALL = {"width": 12, "blocks": 1, "latent": 4, "k": 3, "dct_terms": 5, "frame_stride": 1, "neighbours.stride": 3}


def gsps(corpus, **changes):
    return method_for("gsps", corpus, **SMALL | changes)


def literal_motions(method, history):
    """Every generator runs on all K^N copies, as Figure 3 draws it. Gives `[B, K^N, H+T, J, 3]`."""
    recipe, windows = method.recipe, len(history)
    basis, copies = dct_basis(18, recipe.dct_terms).float(), recipe.k ** len(recipe.parts)
    nodes = literal.to_dct(history, basis).repeat_interleave(copies, dim=0)
    for depth, generator in enumerate(method.generators, start=1):
        z = torch.randn(windows * recipe.k**depth, recipe.latent)
        nodes = literal.graph_generator(generator, nodes, z.repeat_interleave(copies // recipe.k**depth, dim=0))
    return with_root(literal.from_dct(nodes, basis)).unflatten(0, (windows, copies))


@pytest.mark.parametrize(
    ("parts", "alphas"),
    [(["lower", "upper"], [100, 300]), (["left_leg", "right_leg", "upper"], [50, 50, 300]), (["body"], [400])],
)
def test_every_term_and_its_gradient_match_the_literal_equations(tiny, parts, alphas, monkeypatch):
    monkeypatch.setattr(penalties, "every", lambda stride, frames, _: torch.arange(stride // 2, frames, stride))
    method, skeleton = gsps(tiny, parts=parts, **{"neighbours.radius": 0.3}), tiny.spec.skeleton
    scrambled(method.flow)
    stage, batch = batch_for(method, tiny)
    assert batch.neighbour_mask.any() and not batch.neighbour_mask.all()
    with seeded(1):
        terms = stage.loss(batch)
    with seeded(1):
        motions = literal_motions(method, batch.history)
    past, futures = motions[:, :, :6], motions[:, :, 6:]
    training_poses = torch.tensor(tiny.positions[tiny.rows("train")])
    expected = {
        "reconstruction": literal.reconstruction(futures, batch.future),
        "multimodal": torch.stack(
            [literal.best_error(futures[row], batch.neighbours[row, n]) for row, n in batch.neighbour_mask.nonzero()]
        ).mean(),
        "history": (past - batch.history[:, None]).square().sum((-1, -2)).mean(),
        "limb": literal.limb(motions, batch.history[:, 0], skeleton),
        "angle": literal.angle(futures, method.penalties.limits.angles, training_poses, skeleton),
        "pose_prior": literal.pose_nll(method.flow, futures[:, :, 1::3], skeleton).mean(),
    }
    for depth, (part, alpha) in enumerate(zip(parts, alphas, strict=True)):
        own = futures[..., list(skeleton.part(part)), :].flatten(2)
        groups = own.view(6 * 3**depth, 3, -1, own.shape[-1])[:, :, 0]
        expected[f"diversity_{part}"] = literal.l1_diversity(groups, alpha)
    assert terms.keys() == used_weights(stage).keys()
    assert_same_terms(terms, expected, stage)


def test_the_paper_budget_is_the_published_recipe():
    for spec, draws, terms, alphas, diversity in [
        (H36M_SPEC, 5000, 10, (100, 300), (8, 25)),
        (HUMANEVA_SPEC, 2000, 8, (15, 50), (5, 10)),
    ]:
        recipe = make_recipe("gsps", "paper", spec)
        method = build_method("gsps", recipe, spec, seed=0)
        assert (recipe.epochs, recipe.samples_per_epoch, recipe.batch_size, recipe.k) == (500, draws, 16, 10)
        assert (recipe.dct_terms, recipe.alpha_lower, recipe.alpha_upper, recipe.frame_stride) == (terms, *alphas, 1)
        assert used_weights(method.stages()[-1]) == {
            "reconstruction": 2,
            "multimodal": 1,
            "pose_prior": 0.01,
            "angle": 100,
            "history": 100,
            "limb": 500,
            "diversity_lower": diversity[0],
            "diversity_upper": diversity[1],
        }
        assert 1.2e6 < sum(parameter.numel() for parameter in method.generators.parameters()) < 1.35e6
        assert make_recipe("gsps", "quick", spec).weights == recipe.weights
        per_epoch = recipe.steps_per_epoch
        assert [recipe.rate_at(epoch * per_epoch) for epoch in (0, 100, 300, 500)] == pytest.approx(
            [1e-3, 1e-3, 5e-4, 0]
        )


def test_fixing_the_legs_holds_them_exactly_while_the_rest_varies(tiny):
    method, history = gsps(tiny), torch.tensor(tiny.clips(np.array([0, 30]), 6))
    futures = method.sample_fixing(history, 7, "legs")
    assert torch.equal(futures[:, :, :, 1:7], futures[:, :1, :, 1:7].expand(-1, 7, -1, -1, -1))
    assert futures[:, :, :, 7:].std(1).min() > 0
    assert method.sample(history, 7)[:, :, :, 1:7].std(1).min() > 0
    with pytest.raises(InputError, match="lower then upper"):
        method.sample_fixing(history, 7, "upper")


def test_parts_must_cover_the_body(tiny):
    with pytest.raises(InputError, match="every joint once"):
        gsps(tiny, parts=["lower", "torso"])
