from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from raymotion.methods.base import flat_poses, from_flat
from raymotion.nn.losses import penalties
from raymotion.runtime.seeds import seeded
from tests.support import literal
from tests.support.training import assert_same_terms, batch_for, method_for, scrambled, used_weights

SMALL = {"time_stride": 1, "frame_stride": 1, "k": 3, "width": 8, "latent_width": 8, "neighbours.stride": 3}


@pytest.fixture(params=[True, False], ids=["attention", "lstm"])
def network(request, tiny):
    return method_for("hit-dvae", tiny, **SMALL, attention=request.param).network.train()


@pytest.fixture
def inputs():
    with seeded(0):
        return torch.randn(2, 9, 48), torch.randn(2, 10, 4), torch.randn(2, 8)


def first_changed(before, after):
    """The first frame that differs. Outputs start at frame 1."""
    return int((before != after).flatten(2).any(2).any(0).nonzero()[0]) + 1


def test_pose_t_reads_only_earlier_poses_and_the_prior_only_earlier_latents(network, inputs):
    poses, z, w = inputs
    decoded, prior = network.decode(poses, z, w)
    later = (torch.arange(10) >= 5).view(1, -1, 1)
    moved, moved_prior = network.decode(poses + later[:, :9], z, w)
    assert first_changed(decoded, moved) == first_changed(prior.mean, moved_prior.mean) == 6
    moved, moved_prior = network.decode(poses, z + later, w)
    assert (first_changed(decoded, moved), first_changed(prior.mean, moved_prior.mean)) == (5, 6)


def test_cached_generation_equals_decoding_the_whole_prefix_at_every_step(network, inputs):
    poses, z, w = inputs[0][:, :3], inputs[1][:, :3], inputs[2]
    with seeded(1):
        generated = network.generate(poses, z, w, steps=25)
    with seeded(1):
        for _ in range(25):
            prior = network.decode(poses, torch.cat([z, z[:, :1]], dim=1), w)[1]
            z = torch.cat([z, (prior.mean[:, -1] + prior.log_std[:, -1].exp() * torch.randn(2, 4))[:, None]], dim=1)
            poses = torch.cat([poses, network.decode(poses, z, w)[0][:, -1:]], dim=1)
    torch.testing.assert_close(generated, poses[:, 3:], rtol=1e-4, atol=1e-4)


def test_scheduled_sampling_feeds_back_the_decoders_own_poses(network, inputs):
    poses, z, w = inputs
    generated = (torch.arange(9) % 3 != 0).expand(2, -1)
    mixed = network.mixed_inputs(poses, z, w, generated)
    own = network.decode(mixed, z, w)[0]
    torch.testing.assert_close(mixed[:, 1:], torch.where(generated[:, 1:, None], own[:, :-1], poses[:, 1:]))


def test_the_schedules_are_appendix_bs(tiny):
    recipe = method_for("hit-dvae", tiny).recipe
    assert recipe.kl_share(torch.tensor([0, 10, 20, 300]) / 500).tolist() == pytest.approx([0, 0.5, 1, 1])
    chances = recipe.sampling_chance(torch.tensor([0, 20, 60, 100, 300]) / 500)
    assert chances.tolist() == pytest.approx([0, 0, 0.5, 1, 1])
    assert recipe.replace({"scheduled_sampling": False}).sampling_chance(torch.tensor(0.9)) == 0


@pytest.mark.parametrize("time_stride", [1, 5])
def test_a_longer_horizon_continues_the_usual_one(tiny, time_stride):
    method, history = method_for("hit-dvae", tiny, time_stride=time_stride), torch.tensor(tiny.clips(np.array([0]), 6))
    with seeded(0), torch.no_grad():
        usual = method.sample(history, 2)
    with seeded(0), torch.no_grad():
        longer = method.sample_until(history, 2, 101)
    assert longer.shape == (1, 2, 101, 17, 3) and longer.isfinite().all()
    torch.testing.assert_close(longer[:, :, :12], usual)


@pytest.mark.parametrize("k", [3, 14])
def test_every_term_matches_its_equation(tiny, k, monkeypatch):
    monkeypatch.setattr(penalties, "every", lambda stride, frames, _: torch.arange(0, frames, stride))
    method, skeleton = method_for("hit-dvae", tiny, **SMALL | {"k": k, "residual": False}), tiny.spec.skeleton
    scrambled(method.flow)
    stage, batch = batch_for(method, tiny)
    batch, network = replace(batch, progress=0.01), method.network
    with seeded(1):
        terms = stage.loss(batch)

    truth = torch.cat([batch.history, batch.future], dim=1)
    poses = flat_poses(truth)
    with seeded(1):
        features = network.encoder_features(poses)
        stretch = torch.stack(
            [each[start : start + 6] for each, start in zip(features, torch.randint(13, (6,)), strict=True)]
        )
        q_w = network.w_posterior(stretch)
        w = (q_w.mean[:, None] + q_w.log_std.exp()[:, None] * torch.randn(6, k, 8)).flatten(0, 1)
        q_z = network.z_posterior(features.repeat_interleave(k, dim=0), w)
        z = q_z.mean + q_z.log_std.exp() * torch.randn(6 * k, 18, 4)
    decoded, p_z = network.decode(poses[:, :-1].repeat_interleave(k, dim=0), z, w)
    motions = from_flat(decoded).unflatten(0, (6, k))
    posterior, prior = Normal(q_z.mean[:, 1:], q_z.log_std[:, 1:].exp()), Normal(p_z.mean, p_z.log_std.exp())
    kl_z = kl_divergence(posterior, prior).sum(-1).mean()
    kl_w = kl_divergence(Normal(q_w.mean, q_w.log_std.exp()), Normal(0, 1)).sum(-1).mean()
    expected = {
        "reconstruction": literal.reconstruction(motions, truth[:, 1:]),
        "multimodal": literal.multimodal_error(motions[:, :, 5:], batch),
        "diversity_lower": literal.l1_diversity(motions[..., 1:7, :], 100),
        "diversity_upper": literal.l1_diversity(motions[..., 7:, :], 300),
        "limb": literal.limb(motions, truth[:, 0], skeleton),
        "angle": literal.angle(motions, method.penalties.limits.angles, torch.tensor(tiny.poses("train")), skeleton),
        "pose_prior": literal.pose_nll(method.flow, motions[:, :, ::3], skeleton).mean(),
        "kl_z": kl_z / 4,
        "kl_w": kl_w / 4,
        "kl_z_unannealed": kl_z,
        "kl_w_unannealed": kl_w,
    }
    assert len(used_weights(stage)) == 9
    assert_same_terms(terms, expected, stage)
