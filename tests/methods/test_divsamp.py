import itertools

import pytest
import torch
from torch.distributions import Normal, kl_divergence

from raymotion.methods.base import with_root
from raymotion.nn.dct import dct_basis
from raymotion.runtime.seeds import seeded
from tests.support import literal
from tests.support.training import assert_same_terms, batch_for, method_for

CVAE = {"width": 12, "latent": 4, "dct_terms": 5, "frame_stride": 1}
BASIS = dct_basis(18, 5).float()


def literal_decode(cvae, nodes, z):
    return literal.from_dct(literal.graph_generator(cvae.decoder, nodes, z), BASIS)


def test_the_cvae_matches_its_equations(tiny):
    method, skeleton = method_for("divsamp", tiny, cvae=CVAE), tiny.spec.skeleton
    stage, batch = batch_for(method, tiny, stage=0)
    cvae, history = method.cvae, batch.history
    with seeded(1):
        terms = stage.loss(batch)
    nodes, whole = (literal.to_dct(motion, BASIS) for motion in (history, torch.cat([history, batch.future], 1)))
    hidden = literal.graph_stack(cvae.encoder, torch.cat([nodes, whole], dim=2))
    mean, log_variance = cvae.posterior_head(hidden.flatten(1)).chunk(2, dim=1)
    posterior = Normal(mean, (log_variance / 2).exp())
    with seeded(1):
        motions = with_root(literal_decode(cvae, nodes, mean + posterior.scale * torch.randn(len(mean), 4)))[:, None]
    past, futures = motions[:, :, :6], motions[:, :, 6:]
    expected = {
        "reconstruction": literal.reconstruction(futures, batch.future),
        "kl": kl_divergence(posterior, Normal(0, 1)).sum(1).mean(),
        "first_frame": (futures[:, 0, 0] - history[:, -1]).square().sum((1, 2)).mean(),
        "history": (past - history[:, None]).square().sum((-1, -2)).mean(),
        "limb": literal.limb(motions, history[:, 0], skeleton),
        "angle": literal.angle(futures, cvae.penalties.limits.angles, torch.tensor(tiny.poses("train")), skeleton),
    }
    assert_same_terms(terms, expected, stage)


@pytest.mark.parametrize("pi", ["constant", "shared", "individual"])
def test_the_sampler_matches_its_equations(tiny, pi):
    method = method_for("divsamp", tiny, cvae=CVAE, k=4, bases=6, eta=0.02, pi=pi)
    stage, batch = batch_for(method, tiny)
    sampler, windows = method.sampler, len(batch.history)
    if pi == "shared":
        sampler.pi_logits.data = torch.arange(6.0)
    with seeded(1):
        terms = stage.loss(batch)
    with seeded(1):
        gumbel, epsilon = -(-torch.rand(windows, 4, 6).log()).log(), torch.randn(windows, 4)
    nodes = literal.to_dct(batch.history, BASIS)
    features = literal.graph_stack(sampler.encoder, nodes).flatten(1)
    probabilities = {
        "constant": lambda: torch.full((6,), 1 / 6),
        "shared": lambda: sampler.pi_logits.softmax(0),
        "individual": lambda: sampler.pi_head(features).softmax(1)[:, None],
    }[pi]()
    points = ((probabilities + gumbel) / 0.85).softmax(-1) @ sampler.base_head(features).view(windows, 6, -1)
    mean, log_variance = (head(points.flatten(0, 1)).view(windows, 4, 4) for head in sampler.gaussian_heads)
    gaussians = Normal(mean, (log_variance / 2).exp())
    z = mean + gaussians.scale * epsilon[:, None]
    futures = with_root(torch.stack([literal_decode(method.cvae, nodes, each) for each in z.unbind(1)], 1))[:, :, 6:]
    gaps = torch.stack(
        [(futures[:, i] - futures[:, j]).flatten(1).norm(dim=1) for i, j in itertools.combinations(range(4), 2)]
    )
    assert gaps.min() < 0.02 < gaps.max()
    expected = {
        "hinge": (0.02 - gaps).relu().mean(),
        "reconstruction": literal.reconstruction(futures, batch.future),
        "kl": kl_divergence(gaussians, Normal(0, 1)).sum(-1).mean(),
    }
    assert_same_terms(terms, expected, stage)
