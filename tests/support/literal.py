"""The papers' equations written as they are printed, as oracles for the fast forms. Poses are `[..., J, 3]`."""

import itertools
import math
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch.nn import functional

from raymotion.nn.geometry import unit_quaternions


def graph_layer(layer, x):
    """`x [B, J, F]`."""
    h = (layer.conv.adjacency @ x @ layer.conv.weight).flatten(1)
    norm = layer.norm
    mean, variance = (h.mean(0), h.var(0, correction=0)) if layer.training else (norm.running_mean, norm.running_var)
    return torch.tanh((h - mean) / (variance + norm.eps).sqrt() * norm.weight + norm.bias).view(len(x), x.shape[1], -1)


def graph_stack(stack, x):
    x = graph_layer(stack.input, x)
    for first, second in stack.blocks:
        x = x + graph_layer(second, graph_layer(first, x))
    return x


def graph_generator(generator, nodes, z):
    hidden = graph_stack(generator.stack, torch.cat([nodes, z[:, None].repeat(1, nodes.shape[1], 1)], dim=2))
    result = nodes.clone()
    result[:, generator.part] += generator.output.adjacency @ hidden @ generator.output.weight + generator.bias
    return result


def bones(poses, skeleton):
    return poses[..., 1:, :] - poses[..., list(skeleton.parents[1:]), :]


def limb(motions, pose, skeleton):
    """`motions [B, S, F, J, 3]` against `pose [B, J, 3]`."""
    gap = bones(motions, skeleton).norm(dim=-1) - bones(pose, skeleton).norm(dim=-1)[:, None, None]
    return gap.square().sum(-1).mean()


def cosine(angle, poses, skeleton):
    def direction(segments):
        vectors = [poses[..., skeleton.roles[end], :] - poses[..., skeleton.roles[start], :] for start, end in segments]
        return vectors[0] if len(vectors) == 1 else torch.linalg.cross(*vectors)

    return functional.cosine_similarity(direction(angle.first), direction(angle.second), dim=-1, eps=1e-12)


def angle(motions, angles, training_poses, skeleton):
    total = 0
    for name in {each.name for each in angles}:
        seen, values = (
            torch.cat([cosine(side, poses, skeleton) for side in angles if side.name == name])
            for poses in (training_poses, motions)
        )
        if seen.min() >= -0.98 and (values < seen.min()).any():
            total = total + (values[values < seen.min()] - seen.min()).square().mean()
        if seen.max() <= 0.98 and (values > seen.max()).any():
            total = total + (values[values > seen.max()] - seen.max()).square().mean()
    return total


def flow_map(flow, x):
    """`x [..., 3 · bones]`."""
    for layer, weight in enumerate(flow.weights()):
        x = x @ weight.T + flow.bias[layer, :, 0]
        if layer < 2:
            x = torch.where(x < 0, x * flow.log_slope[layer].exp(), x)
    return x


def pose_nll(flow, poses, skeleton):
    h = flow_map(flow, functional.normalize(bones(poses, skeleton), dim=-1).mT.flatten(-2))
    return (0.5 * h.square() + 0.5 * math.log(2 * math.pi)).sum(-1)


def l1_diversity(groups, alpha):
    """`groups [G, K, ...]`."""
    pairs = itertools.combinations(range(groups.shape[1]), 2)
    return torch.stack(
        [(-(groups[:, i] - groups[:, j]).abs().flatten(1).sum(1) / alpha).exp() for i, j in pairs]
    ).mean()


def best_error(samples, target):
    """`samples [S, ...]` against one `target`."""
    return (samples - target).square().flatten(1).sum(1).min()


def reconstruction(samples, targets):
    return torch.stack(list(map(best_error, samples, targets))).mean()


def to_dct(motion, basis):
    """Nodes `[B, J-1, 3M]`. A motion shorter than the basis is padded with its last pose."""
    padded = torch.cat([motion, motion[:, -1:].repeat(1, basis.shape[1] - motion.shape[1], 1, 1)], dim=1)
    return (padded[:, :, 1:].permute(0, 2, 3, 1) @ basis.T).flatten(2)


def from_dct(nodes, basis):
    return (nodes.unflatten(2, (3, -1)) @ basis).permute(0, 3, 1, 2)


def multimodal_error(futures, batch):
    per_window = [
        sum(best_error(samples, other) for other in others[mask]) / max(1, mask.sum())
        for samples, others, mask in zip(futures, batch.neighbours, batch.neighbour_mask, strict=True)
    ]
    return sum(per_window) / len(futures)


def gru_decoder(decoder, state, context, pose, steps, truth=None, forcing=None):
    origin, poses = pose, []
    for step in range(steps):
        state = decoder.cell(pose if context is None else torch.cat([context, pose], dim=1), state)
        pose = decoder.output(decoder.mlp(state)).float() + (origin if decoder.residual else 0)
        poses.append(pose := unit_quaternions(pose) if decoder.quaternions else pose)
        if forcing is not None:
            pose = torch.where(torch.rand((), device=pose.device) < forcing, truth[:, step], pose)
    return torch.stack(poses, dim=1)


@contextmanager
def literal_forms():
    """Run the graph layers, the GRU decoder and the vectors' lengths as written here, for benchmarks."""
    forms = {
        "raymotion.nn.graph.GraphLayer.forward": lambda layer, x: graph_layer(layer, x.transpose(0, 1)).transpose(0, 1),
        "raymotion.nn.recurrent.GruDecoder.forward": gru_decoder,
        "raymotion.nn.geometry._Length.apply": lambda vectors: (vectors.square().sum(0) + 1e-12).sqrt(),
    }
    with ExitStack() as stack:
        for name, form in forms.items():
            stack.enter_context(mock.patch(name, form))
        yield
