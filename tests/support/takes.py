"""Files of motion in the layouts that users have, written from synthetic poses."""

import numpy as np
import scipy.io
import yaml

from raymotion.data.skeleton import H36M
from raymotion.datasets.readers.expmap import rig_of

NAMES = [name.title().replace("_", "") for name in H36M.joints]
SKELETON = {"joints": NAMES, "parents": list(H36M.parents), "fps": 10, "history": 3, "horizon": 5}


def write_skeleton(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "skeleton.yaml").write_text(yaml.safe_dump(SKELETON | changes))
    return folder


def csv_text(positions, header=True):
    lines = [",".join(f"{name}_{axis}" for name in NAMES for axis in "xyz")] * header
    return "\n".join(lines + [",".join(f"{value:.6f}" for value in pose.ravel()) for pose in positions]) + "\n"


def swinging(frames, joints, pace=1.0, seed=0):
    """Smooth angles in radians, `[frames, joints, 3]`."""
    rng = np.random.default_rng(seed)
    phase = np.arange(frames)[:, None, None] * 0.03 * pace + rng.uniform(0, 6, (joints, 3))
    return 0.3 * np.sin(phase)


def bvh_text(degrees, order="ZYX", unit=0.01, frame_time=1 / 30):
    """The CMU rig, with a channel set for every joint that has a child. `degrees` is `[frames, 38, 3]`."""
    rig, channels = rig_of("cmu"), " ".join(f"{axis}rotation" for axis in order)
    moving = [joint for joint in range(len(rig.joints)) if joint in rig.parents]

    def block(joint):
        offset = "OFFSET " + " ".join(f"{value / unit:.6f}" for value in rig.offsets[joint])
        if joint not in moving:
            return ["End Site", "{", f"  {offset}", "}"]
        head = [f"JOINT {rig.joints[joint]}", "{", f"  {offset}", f"  CHANNELS 3 {channels}"]
        if joint == 0:
            head = ["ROOT Hips", "{", f"  {offset}", f"  CHANNELS 6 Xposition Yposition Zposition {channels}"]
        inner = [f"  {line}" for child, parent in enumerate(rig.parents) if parent == joint for line in block(child)]
        return [*head, *inner, "}"]

    rows = [" ".join(f"{value:.6f}" for value in [n, 90, 0, *frame[moving].ravel()]) for n, frame in enumerate(degrees)]
    motion = ["MOTION", f"Frames: {len(rows)}", f"Frame Time: {frame_time:.7f}"]
    return "\n".join(["HIERARCHY", *block(0), *motion, *rows]) + "\n"


def write_expmap(file, vectors):
    file.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(file, np.hstack([np.ones((len(vectors), 3)), vectors.reshape(len(vectors), -1)]), "%.7f", ",")


def write_h36m_expmap(folder, frames=400):
    for subject in ("S1", "S5", "S8"):
        for pace, action in enumerate(("eating", "walking"), start=1):
            for take in (1, 2):
                write_expmap(folder / subject / f"{action}_{take}.txt", swinging(frames, 32, pace, seed=pace))
    return folder


def write_penn(folder, clips=24, frames=70):
    (folder / "labels").mkdir(parents=True)
    for number in range(1, clips + 1):
        points = 200 + 100 * swinging(frames, 13, pace=1 + number % 2, seed=number % 2)
        label = {
            "x": points[..., 0],
            "y": points[..., 1],
            "visibility": np.ones((frames, 13), np.uint8),
            "action": ["squat", "pullup"][number % 2],
            "train": 1 if number > 4 else -1,
            "dimensions": [360, 480, frames],
        }
        scipy.io.savemat(folder / "labels" / f"{number:04d}.mat", label)
    return folder
