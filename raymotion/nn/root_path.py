"""Infer where the root goes from poses that are relative to it."""

import torch
from torch import Tensor, nn

from raymotion.data.corpus import MotionSpec
from raymotion.data.skeleton import SIDES
from raymotion.nn.geometry import heading_turns
from raymotion.runtime.seeds import seeded

CONTEXT_SECONDS = (-0.16, -0.08, 0, 0.08, 0.16)
WIDTH = 128
CONTACT_HEIGHT = 0.002
"""A foot that is higher than the other by this share of the body's bones carries 1/e as much of its weight."""
LEAST_LIKELY = 5.0
"""No logit starts further below the lower foot's, so that training can still overrule it."""
JOIN_SECONDS = 0.15
"""Over this time, the observed velocity gives way to the inferred one."""


class RootPath(nn.Module):
    """The root moves so that the foot which carries the body stands still, and a perceptron corrects that.

    From five frames around each one, it says which foot carries, or that neither does, and adds a velocity and a
    height. Untrained, it adds nothing and the lower foot carries. Lengths are relative to the body, of any size.
    """

    def __init__(self, spec: MotionSpec) -> None:
        super().__init__()
        self._spec = spec
        self._feet = feet_of(spec)
        self._offsets = [round(seconds * spec.fps) for seconds in CONTEXT_SECONDS]
        self.output = nn.Linear(WIDTH, len(self._feet) + 4)
        inputs = len(CONTEXT_SECONDS) * spec.pose_size
        self.hidden = nn.Sequential(nn.Linear(inputs, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU())
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, history: Tensor, futures: Tensor, observed: Tensor) -> Tensor:
        """Continue the `observed [B, H, 3]` path of `history [B, H, J, 3]` under `futures [B, K, T, J, 3]`.

        Gives `[B, K, T, 3]`. A path that never leaves its spot is taken for centred data, whose speed is unknown.
        """
        frames = futures.shape[2]
        past = history[:, None, self._offsets[0] - 1 :].expand(-1, futures.shape[1], -1, -1, -1)
        velocities, heights, _ = self.motion(torch.cat([past, futures], 2).flatten(0, 1))
        velocities = velocities[:, -frames:].unflatten(0, futures.shape[:2])
        rises = (heights[:, -frames:] - heights[:, -frames - 1, None]).unflatten(0, futures.shape[:2])

        last = observed[:, None, -1:]
        step = last - observed[:, None, -2:][:, :, :1]
        travels = ((observed[..., :2] - observed[:, -1:, :2]).abs().amax((1, 2)) > 0)[:, None, None, None]
        share = (torch.arange(frames, device=futures.device) / (JOIN_SECONDS * self._spec.fps)).clamp(max=1)[:, None]
        observed_share = travels * (1 - share.square() * (3 - 2 * share))
        steps = torch.lerp(velocities / self._spec.fps, step[..., :2].expand_as(velocities), observed_share)
        # The height also goes on as it did, and then follows the poses.
        rises = rises[..., None] + observed_share * (step[..., 2:] - rises[:, :, :1, None])
        return last + torch.cat([steps.cumsum(2), rises], -1)

    def motion(self, poses: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Give the velocity `[N, F-1, 2]` into each frame of `poses [N, F, J, 3]`, and the heights `[N, F]`.

        The third is the part of the velocity that no foot explains.
        """
        skeleton = self._spec.skeleton
        size = (poses[:, 0, 1:] - poses[:, 0, list(skeleton.parents[1:])]).norm(dim=-1).sum(1).clamp_min(1e-6)
        unit = size[:, None, None, None]
        frames = torch.arange(poses.shape[1], device=poses.device)
        around = (frames[:, None] + torch.tensor(self._offsets, device=poses.device)).clamp(0, len(frames) - 1)
        turns = heading_turns(poses, skeleton)
        seen = (poses[:, :, 1:] / unit)[:, around]
        # The other frames enter as changes, which are far smaller than a pose.
        seen = torch.cat([seen[:, :, 2:3], 4 * (seen[:, :, [0, 1, 3, 4]] - seen[:, :, 2:3])], 2)
        outputs = self.output(self.hidden((10 * seen.flatten(2, 3) @ turns).flatten(2)))
        free = (outputs[..., None, :2] @ turns[..., :2, :2].mT)[:, 1:, 0] * unit[..., 0] / 10
        heights = outputs[..., 2] * size[:, None] / 100
        if not self._feet:
            return free, heights, free

        feet = poses[:, :, self._feet]
        lowest = feet[..., 2].amin(2)
        above = ((feet[..., 2] - lowest[..., None]) / (CONTACT_HEIGHT * unit[..., 0])).clamp(max=LEAST_LIKELY)
        in_flight = torch.full_like(above[..., :1], LEAST_LIKELY)
        carrying = (4 * outputs[..., 3:] - torch.cat([above, in_flight], -1)).softmax(-1)[:, 1:, :-1, None]
        pushed = -(carrying * (feet[:, 1:] - feet[:, :-1])[..., :2]).sum(2) * self._spec.fps
        return pushed + free, heights - lowest, free


def unfitted_root_path(spec: MotionSpec) -> RootPath:
    """Make the network without moving torch's random numbers on."""
    with seeded(0):
        return RootPath(spec)


def feet_of(spec: MotionSpec) -> list[int]:
    roles = spec.skeleton.roles
    return [roles[f"{side}_ankle"] for side in SIDES if f"{side}_ankle" in roles]


def foot_slide(poses: Tensor, path: Tensor, spec: MotionSpec) -> Tensor:
    """Give the mean speed of the slower foot along the floor, for `poses [..., F, J, 3]` on a `path [..., F, 3]`."""
    feet = poses[..., feet_of(spec), :2] + path[..., None, :2]
    return spec.fps * feet.diff(dim=-3).norm(dim=-1).amin(-1).mean(-1)
