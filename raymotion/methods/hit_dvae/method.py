"""HiT-DVAE's objective and sampler."""

import math

import torch
from torch import Tensor

from raymotion.data.corpus import MOST_POSES, Corpus, Split
from raymotion.methods import Batch, MotionSpec, Stage
from raymotion.methods.base import flat_poses, from_flat, without_root
from raymotion.methods.hit_dvae.network import HitNetwork
from raymotion.methods.hit_dvae.recipe import PRESETS, HitRecipe
from raymotion.methods.pose_prior import pose_prior_stage
from raymotion.methods.presets import PresetMethod
from raymotion.nn.flow import PoseFlow
from raymotion.nn.gaussian import Gaussian
from raymotion.nn.geometry import masked_mean, nearest_squared_error
from raymotion.nn.losses.penalties import Motions, PosePenalties, l1_diversity
from raymotion.nn.timeline import Timeline
from raymotion.runtime.devices import take


class HitDvae(PresetMethod[HitRecipe]):
    presets = PRESETS
    penalties: PosePenalties

    def __init__(self, recipe: HitRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.flow = PoseFlow(spec.joints - 1)
        self.timeline = Timeline(spec.history, spec.horizon, recipe.time_stride)
        self.network = HitNetwork(recipe, spec.joints - 1, self.timeline.past_steps)
        self.halves = [half for half in ("lower", "upper") if half in spec.skeleton.parts]

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        absent = {f"diversity_{half}" for half in ("lower", "upper") if half not in self.halves}
        weights = recipe.weights.model_dump(exclude=absent if recipe.use_w else absent | {"kl_w"})
        dvae = Stage(
            "dvae",
            self.network,
            self.loss,
            weights,
            recipe,
            neighbours=recipe.neighbours,
            prepare=self._prepare,
            min_windows=2,
            controls={"apd": [f"diversity_{half}" for half in self.halves]},
        )
        return [pose_prior_stage(self.flow, self.spec.skeleton, recipe.prior), dvae]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        timeline = self.timeline
        poses = torch.cat([timeline.past(flat_poses(batch.history)), timeline.future(flat_poses(batch.future))], dim=1)
        # Decoding step by step is slow, and changes nothing while its chance is 0.
        has_begun = recipe.scheduled_sampling and batch.progress > recipe.kl_warmup
        chance = recipe.sampling_chance(batch.progress_tensor) if has_begun else None
        with recipe.autocast(poses):
            decoded, divergences = self.reconstruct(poses, chance)
        frames = decoded.shape[2]
        future = decoded[:, :, -timeline.steps :]

        assert batch.neighbours is not None and batch.neighbour_mask is not None
        others = timeline.future(flat_poses(batch.neighbours)).flatten(2)
        motions = Motions.from_frames(decoded.unflatten(3, (-1, 3)))
        own_error = nearest_squared_error(decoded.flatten(2), poses[:, None, 1:].flatten(2)).mean()
        others_error = masked_mean(nearest_squared_error(future.flatten(2), others), batch.neighbour_mask)
        summed = recipe.errors == "sum"
        terms = {
            "reconstruction": own_error * (timeline.frames_per_step if summed else 1 / frames),
            "multimodal": others_error * (timeline.frames_per_step if summed else 1 / timeline.steps),
            "limb": self.penalties.limb(motions, without_root(batch.history[:, 0])),
            "angle": self.penalties.angle(motions),
            "pose_prior": self.penalties.pose_prior(motions),
        }
        if batch.pose_penalty:
            terms["pose_pull"] = batch.pose_penalty.of_frames(future.unflatten(3, (-1, 3)))
        for half in self.halves:
            own = Motions(take(motions.values, 1, [joint - 1 for joint in self.spec.skeleton.part(half)]), None)
            alpha = getattr(recipe, f"alpha_{half}") / timeline.frames_per_step
            terms[f"diversity_{half}"] = l1_diversity(own, recipe.k, alpha, recipe.frame_stride).mean()
        for name, divergence in divergences.items():
            terms |= {name: recipe.kl_share(batch.progress_tensor) * divergence, f"{name}_unannealed": divergence}
        return terms

    def reconstruct(self, poses: Tensor, chance: Tensor | None) -> tuple[Tensor, dict[str, Tensor]]:
        """Algorithm 1: K reconstructions `[B, K, L-1, D]` of `poses [B, L, D]` from the second on, and the KL terms.

        With this `chance`, the decoder reads a pose of its own in place of the true one.
        """
        network = self.network
        k = self.recipe.k
        observed = self.timeline.past_steps
        features = network.encoder_features(poses)
        starts = torch.randint(poses.shape[1] - observed + 1, (len(poses), 1, 1), device=poses.device)
        stretch = features.take_along_dim(starts + torch.arange(observed, device=poses.device)[:, None], dim=1)
        w, w_posterior, z_posterior = self._infer(features, stretch, k)
        z = z_posterior.sample()
        inputs = poses[:, :-1].repeat_interleave(k, dim=0)
        if chance is not None:
            generated = torch.rand(inputs.shape[:2], device=poses.device) < chance
            generated[:, :observed] = False  # As at test time, the observed poses are always true ones.
            inputs = network.mixed_inputs(inputs, z, w, generated)
        decoded, prior = network.decode(inputs, z, w)
        divergences = {"kl_z": Gaussian(z_posterior.mean[:, 1:], z_posterior.log_std[:, 1:]).kl(prior).mean()}
        if w_posterior is not None:
            divergences["kl_w"] = w_posterior.kl().mean()
        return decoded.unflatten(0, (-1, k)), divergences

    def sample(self, history: Tensor, k: int) -> Tensor:
        return self._sample(history, k, self.timeline)

    def sample_until(self, history: Tensor, k: int, horizon: int) -> Tensor:
        per_step = self.timeline.frames_per_step
        steps = math.ceil(horizon / per_step)
        timeline = Timeline(self.spec.history, math.ceil(steps * per_step), self.recipe.time_stride, steps)
        return self._sample(history, k, timeline.to(history.device))[:, :, :horizon]

    def _sample(self, history: Tensor, k: int, timeline: Timeline) -> Tensor:
        past = timeline.past(flat_poses(history))
        features = self.network.encoder_features(past)
        w, _, z_posterior = self._infer(features, features, k)
        keys = self.network.generate(past.repeat_interleave(k, dim=0), z_posterior.sample(), w, timeline.steps)
        return from_flat(timeline.fill(past[:, -1], keys.unflatten(0, (-1, k))))

    def _infer(self, features: Tensor, stretch: Tensor, k: int) -> tuple[Tensor, Gaussian | None, Gaussian]:
        """k draws of w from the frames in `stretch`, their posterior, and the posterior of z given each draw."""
        w_posterior = self.network.w_posterior(stretch) if self.recipe.use_w else None
        w = features.new_zeros(len(features) * k, 0) if w_posterior is None else w_posterior.samples(k).flatten(0, 1)
        return w, w_posterior, self.network.z_posterior(features.repeat_interleave(k, dim=0), w)

    def _prepare(self, corpus: Corpus, split: Split) -> None:
        recipe = self.recipe
        poses = corpus.poses(split, MOST_POSES)
        self.penalties = PosePenalties(self.spec.skeleton, poses, self.flow, recipe.frame_stride, recipe.pooled_angles)
