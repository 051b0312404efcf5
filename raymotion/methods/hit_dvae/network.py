"""HiT-DVAE's inference and generative models. Sequences are `[N, L, ·]`, and poses are flat."""

from typing import Any

import torch
from torch import Tensor, nn

from raymotion.methods.hit_dvae.recipe import HitRecipe
from raymotion.nn.activations import tanh
from raymotion.nn.attention import AttentionLayer, LstmLayer
from raymotion.nn.gaussian import Gaussian
from raymotion.nn.graph import GraphConv, GraphStack
from raymotion.runtime.precision import full_precision


class SpatialGraph(nn.Module):
    """Features of single poses: an input layer and one residual block over the joints.

    It has no batch normalisation, whose statistics would carry later frames into earlier ones.
    """

    def __init__(self, joints: int, width: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(GraphConv(joints, before, width) for before in (3, width, width))
        self.biases = nn.Parameter(torch.zeros(3, joints, 1, width))
        for layer in self.layers:
            # Without normalisation, a random dense mix would blur the joints together at the start.
            assert isinstance(layer, GraphConv)
            layer.adjacency = nn.Parameter(torch.eye(joints) + layer.adjacency.detach() / joints)
            nn.init.orthogonal_(layer.weight)

    def forward(self, poses: Tensor) -> Tensor:
        first, second, third = self.layers
        x = tanh(first(poses.reshape(-1, poses.shape[-1] // 3, 3).transpose(0, 1)) + self.biases[0])
        x = x + tanh(third(tanh(second(x) + self.biases[1])) + self.biases[2])
        return x.transpose(0, 1).reshape(*poses.shape[:-1], -1)


def _with(sequence: Tensor, w: Tensor) -> Tensor:
    return torch.cat([sequence, w[:, None].expand(-1, sequence.shape[1], -1)], dim=2)


class HitNetwork(nn.Module):
    def __init__(self, recipe: HitRecipe, joints: int, observed: int) -> None:
        super().__init__()
        self.residual = recipe.residual
        features = joints * recipe.spatial_width
        z = recipe.z_size
        w = recipe.w_size * recipe.use_w

        def layer(query: int, memory: int, width: int, causal: bool) -> AttentionLayer | LstmLayer:
            if recipe.attention:
                return AttentionLayer(query, memory, width, recipe.heads, causal)
            return LstmLayer(query, memory, width, causal)

        self.encoder_features = SpatialGraph(joints, recipe.spatial_width)
        self.decoder_features = SpatialGraph(joints, recipe.spatial_width)
        if recipe.use_w:
            self.temporal = GraphStack(observed, features, recipe.temporal_width, recipe.temporal_blocks)
            self.w_head = nn.Linear(observed * recipe.temporal_width, 2 * w)
        self.z_encoder = layer(features + w, features + w, recipe.latent_width, causal=False)
        self.z_head = nn.Linear(recipe.latent_width, 2 * z)
        self.z_decoder = layer(features + w, z, recipe.latent_width, causal=True)
        self.prior_head = nn.Linear(recipe.latent_width, 2 * z)
        self.pose_decoder = layer(z + w, features, recipe.width, causal=True)
        self.pose_head = nn.Linear(recipe.width, 3 * joints)
        with torch.no_grad():
            self.pose_head.weight *= 0.1
            self.pose_head.bias.zero_()

    def w_posterior(self, features: Tensor) -> Gaussian:
        """Infer w from the encoder's features of as many frames as are observed, each frame a node."""
        hidden = self.temporal(features.transpose(0, 1))
        return Gaussian.from_head(self.w_head(hidden.transpose(0, 1).flatten(1)))

    def z_posterior(self, features: Tensor, w: Tensor) -> Gaussian:
        """Infer z for each frame, given w (Eqs. 8 to 10)."""
        tokens = _with(features, w)
        return Gaussian.from_head(self.z_head(self.z_encoder(tokens, tokens)))

    def decode(self, poses: Tensor, z: Tensor, w: Tensor) -> tuple[Tensor, Gaussian]:
        """Eqs. 4 to 7: poses 2..L and the priors of z 2..L, given `poses` 1..L-1 and `z` 1..L.

        Shifting the inputs by a frame makes the masks strictly causal.
        """
        features = self.decoder_features(poses)
        prior = Gaussian.from_head(self.prior_head(self.z_decoder(_with(features, w), z[:, :-1])))
        return self._pose(self.pose_decoder(_with(z[:, 1:], w), features), poses), prior

    @torch.no_grad()
    def mixed_inputs(self, poses: Tensor, z: Tensor, w: Tensor, generated: Tensor) -> Tensor:
        """Scheduled sampling: `poses`, each replaced by the decoder's own wherever `generated [N, L]` is true."""
        cache = self.pose_decoder.start(poses.shape[1])
        inputs = [poses[:, 0]]
        for t in range(1, poses.shape[1]):
            own = self._next_pose(z[:, t], w, self.decoder_features(inputs[-1][:, None]), inputs[-1], cache)
            inputs.append(torch.where(generated[:, t, None], own, poses[:, t]))
        return torch.stack(inputs, dim=1)

    @torch.no_grad()
    def generate(self, poses: Tensor, z: Tensor, w: Tensor, steps: int) -> Tensor:
        """Algorithm 2: `steps` more poses after the observed `poses` and their `z`. Each step costs one token."""
        z_cache: Any = self.z_decoder.start(poses.shape[1] + steps)
        pose_cache = self.pose_decoder.start(poses.shape[1] + steps)
        generated = []
        for _ in range(steps):
            features = self.decoder_features(poses)
            hidden = self.z_decoder.step(torch.cat([features[:, -1], w], dim=1), z, z_cache)
            z = Gaussian.from_head(self.prior_head(hidden)).sample()[:, None]
            poses = self._next_pose(z[:, 0], w, features, poses[:, -1], pose_cache)[:, None]
            generated.append(poses)
        return torch.cat(generated, dim=1)

    def _next_pose(self, z: Tensor, w: Tensor, features: Tensor, previous: Tensor, cache: Any) -> Tensor:
        return self._pose(self.pose_decoder.step(torch.cat([z, w], dim=1), features, cache), previous)

    def _pose(self, hidden: Tensor, previous: Tensor) -> Tensor:
        pose = full_precision(self.pose_head(hidden))
        return previous + pose if self.residual else pose
