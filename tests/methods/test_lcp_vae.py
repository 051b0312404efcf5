from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from raymotion.methods.base import flat_poses, from_flat
from raymotion.methods.lcp_vae import GaussianHead
from raymotion.runtime.seeds import seeded
from tests.support.training import assert_same_terms, batch_for, method_for

SMALL = {"width": 10, "hidden": 9, "latent": 5, "time_stride": 1, "residual": False, "teacher_forcing": 0.5}


def literal_decode(decoder, z, pose, steps, truth=None):
    state, poses = decoder.first_state(z), []
    for step in range(steps):
        state = decoder.gru.cell(pose, state)
        poses.append(decoder.gru.output(state))
        pose = poses[-1] if truth is None else truth[:, step]
    return torch.stack(poses, dim=1)


def mean_and_std(gaussian):
    return gaussian.mean, gaussian.log_std.exp()


@pytest.mark.parametrize("conditioning", ["h_reparam", "z_reparam", "h_concat", "z_concat"])
def test_every_term_matches_its_equation(tiny, conditioning):
    method = method_for("lcp-vae", tiny, **SMALL, conditioning=conditioning, kl_midpoint=0.5)
    stage, batch = batch_for(method, tiny)
    history, future = flat_poses(batch.history), flat_poses(batch.future)
    with seeded(1):
        terms = stage.loss(replace(batch, progress=0.5))
    with seeded(1):
        first_noise, _, second_noise = torch.randn(6, 5), torch.rand(6), torch.randn(6, 5)  # Between them: forcing.
    h, code = method.history_encoder(history), method.future_encoder(future)
    mu_c, sigma_c = mean_and_std(method.condition_head(h))
    z_c = mu_c + sigma_c * first_noise
    given = h if conditioning[0] == "h" else z_c
    mu, sigma = mean_and_std(method.posterior_head(code, given))
    if conditioning.endswith("concat"):
        z, future_kl = torch.cat([mu + sigma * second_noise, given], 1), kl_divergence(Normal(mu, sigma), Normal(0, 1))
    else:
        z, prior = mu + sigma * z_c, Normal(mu_c.detach(), sigma_c.detach())
        mu, sigma = mean_and_std(method.posterior_head(code, given.detach()))
        future_kl = kl_divergence(Normal(mu + sigma * prior.loc, sigma * prior.scale), prior)
    expected = {
        "history": (literal_decode(method.history_decoder, z_c, history[:, 0], 6) - history).square().sum() / 6,
        "reconstruction": (literal_decode(method.future_decoder, z, history[:, -1], 12) - future).square().sum() / 6,
        "condition_kl": kl_divergence(Normal(mu_c, sigma_c), Normal(0, 1)).sum(1).mean(),
        "future_kl": future_kl.sum(1).mean(),
    }
    assert_same_terms(terms, expected | {"kl": (expected["condition_kl"] + expected["future_kl"]) / 2}, stage)


@pytest.mark.parametrize("conditioning", ["h_reparam", "z_reparam"])
def test_equation_6_does_not_move_the_conditions_vae(tiny, conditioning):
    method = method_for("lcp-vae", tiny, conditioning=conditioning)
    stage, batch = batch_for(method, tiny)
    stage.loss(batch)["future_kl"].backward()
    moved = {name.split(".")[0] for name, parameter in method.named_parameters() if parameter.grad is not None}
    assert moved == {"future_encoder", "posterior_head"}


def test_annealing_and_teacher_forcing_run_between_0_and_1(tiny):
    method = method_for("lcp-vae", tiny, **SMALL, kl_midpoint=0.25)
    shares = method.recipe.kl_share(torch.linspace(0, 1, 21, dtype=torch.float64)).tolist()
    assert (shares[0], shares[-1]) == pytest.approx((0, 1), abs=1e-12) and shares == sorted(shares)
    assert shares[5] == pytest.approx(0.5, abs=0.01)
    assert method.recipe.forcing_chance(torch.tensor([0, 0.25, 0.5, 0.9])).tolist() == [1, 0.5, 0, 0]
    decoder, z, seed, truth = method.future_decoder, torch.ones(2, 5), torch.ones(2, 48), torch.rand(2, 4, 48)
    torch.testing.assert_close(decoder(z, seed, 4, truth, forcing=1), literal_decode(decoder, z, seed, 4, truth))


def test_the_mode_decodes_the_conditions_mean(tiny):
    method, clips = method_for("lcp-vae", tiny, **SMALL), torch.tensor(tiny.clips(np.array([0, 30]), 6))
    history = flat_poses(clips)
    mu_c = method.condition_head(method.history_encoder(history)).mean
    expected = from_flat(literal_decode(method.future_decoder, mu_c, history[:, -1], 12))
    torch.testing.assert_close(method.predict_mode(clips)[:, 0], expected)


def test_a_dead_deviation_still_has_a_finite_kl():
    head = GaussianHead(3, 4, 2)
    head.layers[2].bias.data.fill_(-1000)
    assert head(torch.zeros(1, 3)).kl().isfinite().all()
