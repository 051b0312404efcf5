"""Continue walks into BVH files, read those back with bvhio, and measure how they travel. Then roll the model forward.

Usage: python -m benchmarks.root_path MODEL CLIP.bvh...

Each clip is continued from its middle, by its likeliest future. Speeds are along the floor. The hips' speed after the
join is taken over as many frames as the history has, and a foot's sliding is the slower ankle's speed.
"""

import sys
import tempfile
from pathlib import Path

import bvhio
import numpy as np
import torch

import raymotion
from raymotion.data.windows import evaluation_windows
from raymotion.deploy.forecast import Forecast, read_history
from raymotion.evaluation.outliers import FLOOR, real_poses
from raymotion.methods.model import Model

ROLLOUT_SECONDS = 10
ROLLOUTS = 20


def places(file: Path, joints: list[str]) -> np.ndarray:
    """Give `[frames, joints, 2]` on the floor of a file with Y up."""
    root = bvhio.readAsHierarchy(str(file))
    by_name = {joint.Name: joint for joint, _, _ in root.layout()}
    frames = []
    for frame in range(root.getKeyframeRange()[1] + 1):
        root.loadPose(frame)
        frames.append([by_name[name].PositionWorld.xz.to_list() for name in joints])
    return np.array(frames)


def travel(model: Model, clip: Path) -> list[float]:
    """Give the hips' speed after the join over that before, and the predicted and the real feet's sliding in m/s."""
    spec = model.spec
    header = bvhio.readAsBvh(str(clip), loadKeyFrames=False)
    observed, coordinates = read_history(model, clip, header.FrameCount * header.FrameTime / 2, None, {}, for_bvh=True)
    options = {"k": 1, "fix": None, "reference": None, "mode": True, "rotations": False}
    forecast = Forecast.make(model, observed, coordinates, options)
    assert forecast.observation
    skeleton = forecast.observation.clip.skeleton
    joints = [skeleton.joints[skeleton.roles[role]] for role in ("pelvis", "left_ankle", "right_ankle")]
    with tempfile.TemporaryDirectory() as scratch:
        (file,) = forecast.save(Path(scratch, "future.bvh"), clip)
        speeds = np.linalg.norm(np.diff(places(file, joints), axis=0), axis=-1) * coordinates.units * spec.fps
    real = np.linalg.norm(np.diff(places(clip, joints), axis=0), axis=-1) * coordinates.units / header.FrameTime
    before, after = np.split(speeds, [spec.history - 1])
    return [
        after[: spec.history, 0].mean() / before[:, 0].mean(),
        after[:, 1:].min(1).mean(),
        real[:, 1:].min(1).mean(),
    ]


def rollout(model: Model) -> None:
    spec = model.spec
    corpus = raymotion.load_data(model.provenance.fingerprint)
    windows = evaluation_windows(corpus, "test")
    histories = corpus.clips(windows.start[:: 1 + len(windows) // ROLLOUTS], spec.history)
    second = round(spec.fps)
    futures = torch.from_numpy(model.sample(histories, 10, horizon=ROLLOUT_SECONDS * second))
    real = real_poses(corpus, FLOOR)
    assert real is not None
    for name, frames in (("first", futures[:, :, :second]), ("last", futures[:, :, -second:])):
        outliers = real.outlier_percentages(frames, np.arange(len(frames)), None).mean()
        speed = frames.diff(dim=2).norm(dim=-1).mean() * spec.fps
        print(f"The rollouts' {name} second: {outliers:.1f}% pose outliers, and joints at {speed:.2f} m/s")
    steps = futures.diff(dim=2).norm(dim=-1).mean((0, 1, 3))
    print(f"No frame's mean step is over {(steps[1:] / steps[:-1]).max():.2f} times that of the frame before")


if __name__ == "__main__":
    loaded = raymotion.load(sys.argv[1])
    ratios, predicted, real_sliding = np.array([travel(loaded, Path(clip)) for clip in sys.argv[2:]]).T
    print(f"Speed after the join, over that before: {np.round(np.sort(ratios), 2)}")
    print(f"Sliding: {predicted.mean():.3f} m/s, and {real_sliding.mean():.3f} in the clips")
    rollout(loaded)
