"""Training and sampling.

Accurate queries are fitted only to the windows that they are nearest to, and a head learns which that will be. A
separate small network has the explorers, which bear all the terms that cost accuracy. Towards the diverse end of the
range, more and more explorers take the places of a history's least likely queries.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from raymotion.data.corpus import Corpus, Split
from raymotion.methods import Batch, MotionSpec, Stage
from raymotion.methods.anchors.joint import joint_coefficients, joint_loss
from raymotion.methods.anchors.network import QueryNetwork, Waves
from raymotion.methods.anchors.recipe import PRESETS, AnchorsRecipe
from raymotion.methods.base import DEFAULT_DIVERSITY, Choice, without_root
from raymotion.methods.presets import PresetMethod
from raymotion.nn.geometry import masked_mean, squared_distances
from raymotion.nn.losses.pose_penalty import FRAMES, FUTURES
from raymotion.nn.mlp import typical_windows
from raymotion.runtime.precision import full_precision

FRAMES_FITTED = 10
LONGEST_STRIDE = 5
EXPLORED_SHARE = 0.25
"""The share of a batch's windows that the explorers train on."""
EXPLORER_SIZES = {"encoder_width": 96, "width": 64, "blocks": 1}
"""At most. Their task is easier than the accurate queries'."""


class Anchors(PresetMethod[AnchorsRecipe]):
    presets = PRESETS
    handles_diversity_range = True
    independent_samples = False

    def __init__(self, recipe: AnchorsRecipe, spec: MotionSpec) -> None:
        super().__init__(recipe, spec)
        self.waves = Waves(recipe, spec)
        self.network = QueryNetwork(recipe, spec, self.waves.terms)
        self.explorers: QueryNetwork | None = None
        if recipe.design == "joint":
            return
        self.shares_samples = True
        self.head = nn.Linear(recipe.encoder_width, recipe.k)
        if recipe.explorers:
            sizes = {name: min(most, getattr(recipe, name)) for name, most in EXPLORER_SIZES.items()}
            count = math.ceil(recipe.explorers * recipe.k)
            smaller = recipe.model_copy(update=sizes | {"k": count, "dropout": 0})
            self.explorers = QueryNetwork(smaller, spec, self.waves.terms)

    def fit(self, corpus: Corpus, split: Split) -> None:
        histories = typical_windows(corpus, split, self.recipe.canonical_heading)[:, : self.spec.history]
        self.network.encoder.fit(histories)
        if self.explorers:
            self.explorers.encoder.fit(histories)

    def stages(self) -> list[Stage]:
        recipe = self.recipe
        weights = recipe.weights.model_dump()
        if recipe.design == "joint":
            del weights["probability"]
            stage = Stage("anchors", self.network, self.loss, weights, recipe, neighbours=recipe.neighbours)
        elif self.explorers is None:
            weights = {name: weights[name] for name in ("reconstruction", "probability")}
            stage = Stage("anchors", nn.ModuleList([self.network, self.head]), self.loss, weights, recipe)
        else:
            stage = Stage(
                "anchors",
                nn.ModuleList([self.network, self.head, self.explorers]),
                self.loss,
                weights,
                recipe,
                neighbours=recipe.neighbours,
                neighbour_share=EXPLORED_SHARE,
            )
        return [stage]

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        recipe = self.recipe
        if recipe.design == "joint":
            return joint_loss(self.network, self.waves, recipe, batch)
        last = without_root(batch.history[:, -1])
        future = without_root(batch.future[:, None])

        # All queries run without gradients, and only the nearest few run again with them.
        with recipe.autocast(last):
            code = self.network.encoder(batch.history)
            logits = full_precision(self.head(code))
        with torch.no_grad():
            every = self.network(full_precision(code), torch.arange(recipe.k, device=last.device))
            distances = squared_distances(self.waves.coefficients(future, last), every)[:, 0]
            nearest = distances.topk(min(recipe.winners, recipe.k), largest=False).indices
        with recipe.autocast(last):
            winners = self.network(code, nearest)

        frames = self._some_frames(last.device)
        poses = self.waves.poses(winners, last, frames)
        # Some of the error has to be measured before rescaling, where the winner is chosen, or raw outputs drift.
        errors = _ade(poses, future[:, :, frames])
        if recipe.rescaled_share:
            rescaled_errors = _ade(self.waves.with_observed_bones(poses, last), future[:, :, frames])
            errors = errors.lerp(rescaled_errors, recipe.rescaled_share)
        shares = 0.5 ** torch.arange(nearest.shape[1], device=last.device)
        shares = shares / shares.sum()
        terms = {
            "reconstruction": (errors @ shares).mean(),
            "probability": nn.functional.cross_entropy(logits, nearest[:, 0]),
        }
        if self.explorers:
            terms |= self._explorer_terms(self.explorers, batch, every, frames)
        return terms

    def _explorer_terms(
        self, network: QueryNetwork, batch: Batch, accurate: Tensor, frames: Tensor
    ) -> dict[str, Tensor]:
        """Train the explorers on the windows that have neighbours. The `accurate` coefficients are fixed."""
        assert batch.neighbours is not None and batch.neighbour_mask is not None
        recipe = self.recipe
        windows = len(batch.neighbours)
        last = without_root(batch.history[:windows, -1])
        numbers = torch.arange(len(network.queries), device=last.device)
        with recipe.autocast(last):
            explorers = network(network.encoder(batch.history[:windows]), numbers)
        everyone = torch.cat([accurate[:windows], explorers], dim=1)

        # An explorer fits a neighbour's future only if no other future is nearer.
        neighbours = without_root(batch.neighbours)
        with torch.no_grad():
            nearest = squared_distances(self.waves.coefficients(neighbours, last), everyone).argmin(2, keepdim=True)
        winners = self.waves.poses(everyone.take_along_dim(nearest, dim=1), last, frames)
        multimodal = masked_mean(_ade(winners, neighbours[:, :, frames]), batch.neighbour_mask)

        # Each explorer keeps away from the futures that are there when it joins, and later ones try harder.
        settings = (numbers + 1) / len(numbers)
        closeness = torch.exp(squared_distances(explorers, everyone).clamp_min(1e-8).sqrt() / -recipe.alpha)
        from_accurate = closeness[:, :, : recipe.k].mean(2) * (1 - recipe.explorers * settings)
        from_earlier = closeness[:, :, recipe.k :].tril(-1).sum(2) / recipe.k
        low, high = recipe.diversity_range or (1, 1)
        multiples = low * (high / low) ** settings

        # Random futures at random frames, so that the network cannot be right at some frames alone.
        some_explorers = torch.randperm(len(numbers), device=last.device)[:FUTURES]
        some_frames = torch.randperm(self.spec.horizon, device=last.device)[:FRAMES]
        poses = self.waves.poses(explorers[:, some_explorers], last, some_frames)
        terms = {
            "multimodal": multimodal,
            "diversity": (multiples * (from_accurate + from_earlier)).mean(),
            "limb": self.waves.squared_stretch(poses, last),
        }
        if batch.pose_penalty:
            terms["pose_pull"] = batch.pose_penalty(self.waves.with_observed_bones(poses, last))
        return terms

    @property
    def has_probabilities(self) -> bool:
        return self.recipe.design == "split"

    def sample(self, history: Tensor, k: int) -> Tensor:
        if self.recipe.design == "joint":
            return self._futures(joint_coefficients(self.network, history, k, self.places(history)), history)
        futures, _ = self.sample_with_probabilities(history, k)
        return futures

    def sample_with_probabilities(self, history: Tensor, k: int) -> tuple[Tensor, Tensor]:
        setting = self.diversity if self.recipe.diversity_range else DEFAULT_DIVERSITY
        futures, ((_, probabilities),) = self.sample_places(history, k, [setting])
        assert probabilities is not None
        return futures, probabilities

    def sample_places(self, history: Tensor, k: int, places: Sequence[float]) -> tuple[Tensor, list[Choice]]:
        """Give each setting the likeliest queries' futures in order, with explorers spread evenly among them.

        Beyond their number both repeat, with other noise.
        """
        device = history.device
        rounds = math.ceil(k / self.recipe.k)
        code = self.network.encoder(history)
        likelihoods, ranking = self.head(code).softmax(1).sort(descending=True)
        likelihoods = likelihoods.repeat(1, rounds) / rounds
        accurate = self.network(code, ranking.repeat(1, rounds))
        candidates = accurate
        if self.explorers:
            numbers = torch.arange(len(self.explorers.queries), device=device).repeat(rounds)
            candidates = torch.cat([accurate, self.explorers(self.explorers.encoder(history), numbers)], dim=1)

        given = [_interleaved(k, self.recipe.explorers * setting, accurate.shape[1]) for setting in places]
        pool = list(dict.fromkeys(number for own in given for number in own))
        distances = squared_distances(accurate, candidates)
        if rounds > 1:  # Without noise, a repeat equals its original, and rounding would choose between them.
            counts = self.recipe.k, candidates.shape[1] // rounds - self.recipe.k
            turns = torch.cat([torch.arange(rounds, device=device).repeat_interleave(count) for count in counts])
            distances = distances + 1e-4 * distances.mean((1, 2), keepdim=True) * turns
        choices: list[Choice] = []
        for own in given:
            # A query that was left out hands its probability to the nearest future that is given.
            heirs = distances[:, :, own].argmin(2)
            probabilities = history.new_zeros(len(history), k).scatter_add(1, heirs, likelihoods)
            choices.append((torch.tensor([pool.index(number) for number in own], device=device), probabilities))
        return self._futures(candidates[:, pool], history), choices

    def _futures(self, coefficients: Tensor, history: Tensor) -> Tensor:
        return self.waves.futures(coefficients, without_root(history[:, -1]))

    def _some_frames(self, device: torch.device) -> Tensor:
        """Choose evenly spaced frames, from a random first one."""
        horizon = self.spec.horizon
        stride = min(LONGEST_STRIDE, max(1, horizon // FRAMES_FITTED))
        first = torch.randint(stride + horizon % stride, (1,), device=device)
        return first + stride * torch.arange(horizon // stride, device=device)


def _interleaved(k: int, share: float, first_explorer: int) -> list[int]:
    """Number k futures, of which an evenly spread `share` are explorers."""
    numbers = []
    explorers = 0
    for slot in range(k):
        if (slot + 1) * share + 1e-9 >= explorers + 1:
            numbers.append(first_explorer + explorers)
            explorers += 1
        else:
            numbers.append(slot - explorers)
    return numbers


def _ade(poses: Tensor, truth: Tensor) -> Tensor:
    """Give `[B, S]`, from `[B, S, frames, J-1, 3]`."""
    return (poses - truth).flatten(3).norm(dim=3).mean(2)
