"""Give poses the right bone lengths."""

import torch
from torch import Tensor, nn

from raymotion.data.skeleton import Skeleton


class Bones(nn.Module):
    """Poses are `[..., J-1, 3]`, without the root."""

    _to_bones: Tensor
    _to_joints: Tensor

    def __init__(self, skeleton: Skeleton) -> None:
        super().__init__()
        # Over flat poses, so that each is one large product and not one for every pose.
        for name, matrix in (("_to_bones", skeleton.bone_matrix()[:, 1:]), ("_to_joints", skeleton.chain_matrix()[1:])):
            self.register_buffer(name, torch.kron(torch.tensor(matrix.T.copy()), torch.eye(3)), persistent=False)

    def vectors(self, poses: Tensor) -> Tensor:
        return (poses.flatten(-2) @ self._to_bones).view(poses.shape)

    def lengths(self, poses: Tensor) -> Tensor:
        """`[..., J-1, 1]`."""
        return torch.linalg.vector_norm(self.vectors(poses), dim=-1, keepdim=True)

    def rescaled(self, poses: Tensor, lengths: Tensor) -> Tensor:
        """The bones keep their directions."""
        vectors = self.vectors(poses)
        vectors = vectors * (lengths / torch.linalg.vector_norm(vectors, dim=-1, keepdim=True).clamp_min(1e-6))
        return (vectors.flatten(-2) @ self._to_joints).view(poses.shape)
