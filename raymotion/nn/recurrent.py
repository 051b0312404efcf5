"""GRU encoders and decoders of flat poses."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from raymotion.nn.activations import TanhMlp, tanh
from raymotion.nn.geometry import unit_quaternions
from raymotion.runtime.compilation import fusable
from raymotion.runtime.precision import full_precision
from raymotion.runtime.repeated import is_wide, times


def _network_dtype(like: Tensor) -> torch.dtype:
    kind = like.device.type
    return torch.bfloat16 if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind) else like.dtype


class GruEncoder(nn.Module):
    def __init__(self, pose: int, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(pose, width, batch_first=True)

    def forward(self, poses: Tensor) -> Tensor:
        """`[B, frames, D]` to the last state, `[B, width]`."""
        from_pose, from_state, pose_bias, state_bias = self.gru.parameters()
        if not is_wide(from_state):
            return self.gru(poses)[1][0]
        dtype = _network_dtype(poses)
        sizes = [2 * self.gru.hidden_size, self.gru.hidden_size]
        recall = times(from_state.T.to(dtype), *poses.shape[:2])
        bias = state_bias.to(dtype)
        state = poses.new_zeros(len(poses), self.gru.hidden_size, dtype=dtype)
        for pose in poses.unbind(1):
            gates, new = nn.functional.linear(pose, from_pose, pose_bias).split(sizes, dim=1)
            recalled_gates, recalled = recall(state, bias).split(sizes, dim=1)
            state = _next_state(state, gates + recalled_gates, new.contiguous(), recalled.contiguous())
        return state


@fusable
def _next_state(state: Tensor, gates: Tensor, new: Tensor, recalled: Tensor) -> Tensor:
    reset, update = gates.sigmoid().chunk(2, dim=1)
    new = tanh(torch.addcmul(new, reset, recalled))
    return torch.lerp(new, state, update)


class GruDecoder(nn.Module):
    """A GRU cell that reads a constant context and its previous pose, and a head that emits the next pose."""

    def __init__(
        self, pose: int, context: int, width: int, hidden: Sequence[int], residual: bool, quaternions: bool = False
    ) -> None:
        """With `residual`, the head emits the offset from the first input pose, so it starts as zero velocity."""
        super().__init__()
        self.context = context
        self.residual = residual
        self.quaternions = quaternions
        self.cell = nn.GRUCell(context + pose, width)
        self.mlp = TanhMlp(width, *hidden)
        self.output = nn.Linear([width, *hidden][-1], pose)
        if residual:
            with torch.no_grad():
                self.output.weight *= 0.1
                self.output.bias.zero_()

    def forward(
        self,
        state: Tensor,
        context: Tensor | None,
        pose: Tensor,
        steps: int,
        truth: Tensor | None = None,
        forcing: Tensor | None = None,
    ) -> Tensor:
        """`[N, steps, D]`. With the chance `forcing`, a step reads `truth [N, steps, D]` in place of its own pose."""
        cell = self.cell
        width = self.cell.hidden_size
        origin = pose
        # The cell is written out so that the context's share of the gates is computed once, outside the loop.
        from_context, from_pose = cell.weight_ih.split([self.context, pose.shape[-1]], dim=1)
        constant = cell.bias_ih if context is None else nn.functional.linear(context, from_context, cell.bias_ih)
        sizes = [2 * width, width]
        gate_constant, new_constant = constant.split(sizes, dim=-1)
        gate_bias, new_bias = cell.bias_hh.split(sizes)
        gate_constant = gate_constant + gate_bias
        new_constant = new_constant.contiguous()
        gate_from_state, new_from_state = cell.weight_hh.split(sizes)
        gate_from_pose, new_from_pose = from_pose.split(sizes)
        new_from_pose = new_from_pose.contiguous()
        gate_weight = torch.cat([gate_from_state, gate_from_pose], dim=1)
        # Autocast would convert each of these again at every step, because they are not parameters.
        dtype = _network_dtype(state)
        state = state.to(dtype)
        gate_constant = gate_constant.to(dtype)
        new_constant = new_constant.to(dtype)
        new_bias = new_bias.to(dtype)
        gate_weight = gate_weight.T.to(dtype)
        new_from_state = new_from_state.T.to(dtype)
        new_from_pose = new_from_pose.T.to(dtype)
        gates_from = times(gate_weight, len(state), steps)
        recall = times(new_from_state, len(state), steps)
        forced = () if forcing is None else (torch.rand(steps, device=state.device) < forcing).unbind()

        poses = []
        for step in range(steps):
            pose = pose.to(dtype)
            gates = gates_from(torch.cat([state, pose], dim=1), gate_constant)
            recalled = recall(state, new_bias)
            state = _next_state(state, gates, torch.addmm(new_constant, pose, new_from_pose), recalled)
            pose = full_precision(self.output(self.mlp(state)))
            pose = origin + pose if self.residual else pose
            if self.quaternions:
                pose = unit_quaternions(pose)
            poses.append(pose)
            if forced and truth is not None:
                pose = torch.where(forced[step], truth[:, step], pose)
        return torch.stack(poses, dim=1)
