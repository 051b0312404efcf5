import itertools

import numpy as np
import pytest
import torch
from torch.distributions import MultivariateNormal, Normal, kl_divergence

from raymotion import InputError
from raymotion.methods.base import flat_poses
from raymotion.runtime.seeds import seeded
from tests.support import literal
from tests.support.training import assert_same_terms, batch_for, method_for

CVAE = {"width": 10, "hidden": [12, 7], "latent": 5, "time_stride": 1, "residual": False}


def literal_decode(cvae, history, z):
    """One future for each row of `z`, with the history encoded anew for each."""
    code, pose, poses = cvae.history_encoder(history), history[:, -1], []
    state, decoder = cvae.first_state(code), cvae.decoder
    for _ in range(12):
        state = decoder.cell(torch.cat([code, z, pose], dim=1), state)
        poses.append(pose := decoder.output(decoder.mlp(state)))
    return torch.stack(poses, dim=1)


def pair_mean(samples, function):
    pairs = itertools.permutations(range(samples.shape[1]), 2)
    return torch.stack([function((samples[:, i] - samples[:, j]).square().flatten(1).sum(1)) for i, j in pairs]).mean()


@pytest.mark.parametrize("k", [1, 3])
def test_the_cvae_matches_its_equations(tiny, k):
    method = method_for("cvae", tiny, **CVAE, k=k)
    stage, batch = batch_for(method, tiny)
    cvae, history, future = method.cvae, flat_poses(batch.history), flat_poses(batch.future)
    with seeded(1):
        terms = stage.loss(batch)
    with seeded(1):
        codes = torch.cat([cvae.history_encoder(history), cvae.future_encoder(future)], dim=1)
        mean, log_variance = cvae.posterior_head(codes).chunk(2, dim=1)
        posterior, epsilon = Normal(mean, (log_variance / 2).exp()), torch.randn(len(mean), k, 5)
    futures = torch.stack([literal_decode(cvae, history, mean + posterior.scale * e) for e in epsilon.unbind(1)], 1)
    expected = {
        "reconstruction": literal.reconstruction(futures, future),
        "first_frame": (futures[:, :, 0] - history[:, None, -1]).square().sum(-1).mean(),
        "kl": kl_divergence(posterior, Normal(0, 1)).sum(1).mean(),
    }
    assert_same_terms(terms, expected, stage)


@pytest.mark.parametrize("maps", ["diagonal", "full"])
@pytest.mark.parametrize("control", [None, "legs"])
def test_the_sampler_matches_its_equations(tiny, maps, control):
    method = method_for("dlow", tiny, cvae=CVAE, k=4, sigma=0.05, maps=maps, control=control)
    stage, batch = batch_for(method, tiny)
    history = flat_poses(batch.history)
    with seeded(1):
        terms = stage.loss(batch)
    with seeded(1):
        epsilon = torch.randn(len(history), 1, 5, 1)
    made = method.maps(history)
    a = made.a if maps == "full" else torch.diag_embed(made.a)
    z = (a @ epsilon)[..., 0] + made.b
    futures = torch.stack([literal_decode(method.cvae, history, each) for each in z.unbind(1)], dim=1)
    legs, rest = futures.split([18, 30], dim=-1)
    standard = MultivariateNormal(torch.zeros(5), torch.eye(5))
    expected = {
        "kl": kl_divergence(MultivariateNormal(made.b, a @ a.mT), standard).mean(),
        "reconstruction": literal.reconstruction(futures, flat_poses(batch.future)),
        "diversity": pair_mean(rest if control else futures, lambda squared: torch.exp(-squared / 0.05)),
    }
    if control:
        expected["similarity"] = pair_mean(legs, lambda squared: squared)
        torch.testing.assert_close(z[:, 0], epsilon[:, 0, :, 0])
    assert_same_terms(terms, expected, stage)


def test_the_first_future_is_the_references_own_reconstruction(tiny):
    method, clips = method_for("dlow", tiny, k=4, control="legs"), torch.tensor(tiny.clips(np.array([0, 30]), 18))
    history, reference, cvae = clips[:, :6], clips[:, 6:], method.cvae
    z = cvae.posterior(cvae.history_encoder(cvae.past(history)), cvae.future(reference)).mean
    torch.testing.assert_close(method.sample_following(history, 4, reference)[:, :1], cvae.futures(history, z[:, None]))
    with pytest.raises(InputError, match="4 maps"):
        method.sample_following(history, 5, reference)
    with pytest.raises(InputError, match="control=legs"):
        method_for("dlow", tiny).sample_following(history, 4, reference)
