"""One synthetic walker, written in each capture format."""

import warnings

import c3d
import numpy as np
from scipy.spatial.transform import Rotation

from raymotion.data.rig import TO_Z_UP, forward_kinematics
from raymotion.datasets.readers import smpl

FPS = 30
# Each joint's parent and offset, in centimetres. Y is up, the left side is +X, and so it faces +Z.
BODY = {"Hips": (None, (0, 0, 0)), "Spine": ("Hips", (0, 22, 0)), "Chest": ("Spine", (0, 24, 0))}
BODY |= {"Neck": ("Chest", (0, 10, 0)), "Head": ("Neck", (0, 13, 0))}
for side, x in (("Left", 1), ("Right", -1)):
    arm = zip(("Arm", "ForeArm", "Hand"), ((17 * x, 4, 0), (29 * x, 0, 0), (24 * x, 0, 0)), strict=True)
    leg = zip(("UpLeg", "Leg", "Foot"), ((10 * x, -4, 0), (0, -44, 0), (0, -41, 0)), strict=True)
    for parent, chain in (("Chest", arm), ("Hips", leg)):
        for stem, offset in chain:
            BODY[side + stem], parent = (parent, offset), side + stem
NAMES = list(BODY)
SKELETON_FILE = f"joints: {NAMES}\nparents: {[parent or -1 for parent, _ in BODY.values()]}\nfps: {FPS}\n"


def degrees(name, frames, seed):
    """About the fixed axes X, Y and Z, in that order."""
    x = 1 if "Left" in name else -1
    swing, turns = x * np.cos(np.arange(frames) * (0.17 + 0.02 * seed) + 2 * seed), np.zeros((frames, 3))
    if name.endswith(("UpLeg", "Leg")):
        turns[:, 0] = 28 * swing if name.endswith("UpLeg") else 30 + 22 * swing
    elif name in ("LeftArm", "RightArm"):
        turns[:, 1], turns[:, 2] = 15 * swing, -70 * x
    return turns


def walk(frames=60, seed=0):
    """`[frames, 17, 3]` in metres with Z up."""
    parents = tuple(NAMES.index(parent) if parent else -1 for parent, _ in BODY.values())
    turns = [Rotation.from_euler("xyz", degrees(name, frames, seed), degrees=True).as_quat() for name in NAMES]
    offsets = np.array([offset for _, offset in BODY.values()]) / 100
    return (forward_kinematics(parents, offsets, np.stack(turns, 1)) @ TO_Z_UP["y"].T).astype(np.float32)


def bvh(body=BODY, seed=0, rename=str, gain=1.0, travel=0.0, frames=60):
    columns = []

    def block(name):
        parent, offset = body[name]
        moves = "Xposition Yposition Zposition " * (name == "Hips")
        columns.extend([np.outer(np.arange(frames), [0, 0, travel]) + offset] * bool(moves))
        columns.append((degrees(name, frames, seed) * np.reshape(gain, (-1, 1)))[:, ::-1])
        inner = "".join(block(child) for child in body if body[child][0] == name) or "End Site\n{\nOFFSET 0 0 6\n}\n"
        return (
            f"{'JOINT' if parent else 'ROOT'} {rename(name)}\n{{\nOFFSET {' '.join(map(str, offset))}\n"
            f"CHANNELS {6 if moves else 3} {moves}Zrotation Yrotation Xrotation\n{inner}}}\n"
        )

    hierarchy = block(next(iter(body)))
    return f"HIERARCHY\n{hierarchy}MOTION\nFrames: {frames}\nFrame Time: 0.0333333\n" + rows(np.hstack(columns), " ")


def rows(values, delimiter):
    cells = (["" if np.isnan(value) else f"{value:.4f}" for value in row] for row in values.reshape(len(values), -1))
    return "".join(delimiter.join(row) + "\n" for row in cells)


def timed(points, delimiter):
    lines = rows(points, delimiter).splitlines()
    return "".join(delimiter.join([str(n + 1), f"{n / FPS:.4f}", line]) + "\n" for n, line in enumerate(lines))


def y_up(points):
    return points @ TO_Z_UP["y"] + [1, 1, 2]


def trc(points, names=NAMES):
    axes = "\t".join(f"{axis}{number + 1}" for number in range(len(names)) for axis in "XYZ")
    return (
        "PathFileType\t4\t(X/Y/Z)\ttake.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n"
        f"{FPS}\t{FPS}\t{len(points)}\t{len(names)}\tmm\nFrame#\tTime\t"
        + "\t\t\t".join(names)
        + f"\t\t\n\t\t{axes}\n\n"
    ) + timed(1000 * y_up(points), "\t")


def motive(points, names=NAMES, kind="Bone"):
    """Each bone has a rotation before its position."""
    turned = np.concatenate([np.broadcast_to([0, 0, 0, 1], (*points.shape[:2], 4)), y_up(points)], axis=2)
    count = len(names)
    return (
        f"Format Version,1.23,Export Frame Rate,{FPS}.000000,Length Units,Meters,Coordinate Space,Global\n\n"
        f",Type{f',{kind}' * 7 * count}\n,Name{''.join(f',Ada:{name}' * 7 for name in names)}\n,ID{',1' * 7 * count}\n"
        f",{(',Rotation' * 4 + ',Position' * 3) * count}\nFrame,Time (Seconds){',X,Y,Z,W,X,Y,Z' * count}\n"
    ) + timed(turned, ",")


def vicon(points, names=NAMES):
    """A section of force plates stands before the trajectories."""
    frames = "".join(
        f"{number + 1},0,{line}\n" for number, line in enumerate(rows(1000 * points + 50, ",").splitlines())
    )
    return (
        "Devices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n1,0,0.5,0.5,700.5\n\n"
        f"Trajectories\n{FPS}\n"
        f",,{''.join(f'Ada:{name},,,' for name in names)}\nFrame,Sub Frame{',X,Y,Z' * len(names)}\n"
        f",{',mm' * 3 * len(names)}\n{frames}"
    )


def deeplabcut(pixels, names):
    scored = np.concatenate([pixels, np.full_like(pixels[..., :1], 0.9)], axis=2)
    return (
        f"scorer{',resnet' * 3 * len(names)}\nbodyparts{''.join(f',{name}' * 3 for name in names)}\n"
        f"coords{',x,y,likelihood' * len(names)}\n"
    ) + "".join(f"{number},{line}\n" for number, line in enumerate(rows(scored, ",").splitlines()))


def write_c3d(file, points, names, descriptions=None):
    writer, lost = c3d.Writer(point_rate=FPS, point_units="mm"), np.isnan(points[..., :1])
    frames = np.concatenate([np.nan_to_num(1000 * points + 50), -1.0 * lost, 0 * lost], axis=2).astype(np.float32)
    writer.add_frames([(frame, np.empty((0, 0))) for frame in frames])
    writer.set_point_labels(names)
    if descriptions:
        width = max(map(len, descriptions))
        texts = "".join(text.ljust(width) for text in descriptions)
        writer.point_group.add_str("DESCRIPTIONS", "", texts, width, len(descriptions))
    with file.open("wb") as handle, warnings.catch_warnings(action="ignore"):
        writer.write(handle)


def ntu(points, ghost=False):
    places = {0: "Hips", 1: "Spine", 20: "Chest", 2: "Neck", 3: "Head"}
    for first, chain in ((4, "LeftArm"), (8, "RightArm"), (12, "LeftUpLeg"), (16, "RightUpLeg")):
        places |= {first + step: NAMES[NAMES.index(chain) + step] for step in range(3)}

    def body(number, pose):
        joints = pose[[NAMES.index(places.get(joint, "Head")) for joint in range(25)]]
        return f"{number} 0 1 1 1 1 0 0.1 0.2 2\n25\n" + rows(np.hstack([joints, np.ones((25, 9))]), " ")

    poses = y_up(points)
    frames = (f"{1 + ghost}\n" + body(7, poses[0] + 1) * ghost + body(8, pose) for pose in poses)
    return f"{len(points)}\n" + "".join(frames)


def acclaim(seed=0, frames=60):
    """An ASF and an AMC text. A bone ends at each joint, and has tilted axes of its own."""
    children = {name: [child for child in BODY if BODY[child][0] == name] for name in BODY}
    # A bone is called after the joint at which it starts. Several from one joint are helpers that do not turn.
    bone = {
        child: parent if len(children[parent]) == 1 else f"to{child}" for child, (parent, _) in list(BODY.items())[1:]
    }
    ends = {name: name for name in BODY if not children[name]}
    offsets = {bone[child]: BODY[child][1] for child in bone} | dict.fromkeys(ends, (0, 0, 6))
    tilt, text, motion = Rotation.from_euler("xyz", [10, 20, 30], degrees=True), "", {}
    for name, offset in offsets.items():
        length = np.linalg.norm(offset)
        text += f"begin\nid 1\nname {name}\ndirection {rows(np.array([offset]) / length, ' ')}length {length:.4f}\n"
        text += "axis 10 20 30 XYZ\n" + "dof rx ry rz\nlimits (-180.0 180.0)\n(-90 90)\n" * (name in BODY) + "end\n"
        if name in BODY:
            turn = tilt.inv() * Rotation.from_euler("xyz", degrees(name, frames, seed), degrees=True) * tilt
            motion[name] = rows(turn.as_euler("xyz", degrees=True), " ").splitlines()
    links = "".join(
        f"{bone.get(name, 'root')} {' '.join(bone[child] for child in own) or name}\n" for name, own in children.items()
    )
    asf = (
        ":version 1.10\n:units\nangle deg\n:root\norder TX TY TZ RX RY RZ\naxis XYZ\nposition 0 0 0\n"
        f":bonedata\n{text}:hierarchy\nbegin\n{links}end\n"
    )
    lines = (
        f"{n + 1}\nroot {n} 9 0 0 0 0\n" + "".join(f"{k} {v[n]}\n" for k, v in motion.items()) for n in range(frames)
    )
    return asf, "# A walk\n:FULLY-SPECIFIED\n:DEGREES\n" + "".join(lines)


def write_body_models(folder):
    """Random models in the layout of SMPL+H, with 40 vertices. Their joints stand like a person's."""
    spine = [(0, -0.02, 0.11), (0, 0, 0.14), (0, 0, 0.06), (0, 0, 0.2), (0, 0, 0.09)]
    limbs = {"hip": (0.07, 0, -0.09), "knee": (0.03, 0, -0.39), "ankle": (0, 0.06, -0.4), "foot": (0, -0.12, -0.06)}
    limbs |= {"collar": (0.08, 0, 0.12), "shoulder": (0.1, 0, 0.03), "elbow": (0.26, 0, 0), "wrist": (0.25, 0, 0)}
    joints = np.zeros((40, 3))
    for joint, name in list(enumerate(smpl.JOINTS))[1:]:
        side, _, stem = name.rpartition("_")
        offset = np.multiply(limbs[stem], (1 if side == "left" else -1, 1, 1)) if side else spine.pop(0)
        joints[joint] = joints[smpl.PARENTS[joint]] + offset
    for seed, gender in enumerate(("male", "female")):
        rng = np.random.default_rng(seed)
        (folder / "smplh" / gender).mkdir(parents=True)
        np.savez(
            folder / "smplh" / gender / "model.npz",
            v_template=joints * (1 - 0.05 * seed) + 0.3,
            shapedirs=rng.normal(0, 0.001, (40, 3, 20)),
            J_regressor=0.98 * np.eye(52, 40) + rng.dirichlet(np.ones(40), 52) / 50,
        )
    return folder


def write_amass_take(file, frames, rate=60, gender="male", seed=0, newer=False, values=156):
    rng = np.random.default_rng(seed)
    poses = 0.2 * np.sin(np.arange(frames)[:, None] * rng.uniform(1, 3) / rate + rng.uniform(0, 6, values))
    take = {"poses": poses, "betas": rng.normal(size=16), "trans": rng.normal(size=(frames, 3)), "gender": gender}
    take |= {"mocap_frame_rate": rate, "markers_latent_vids": {"a": 1}} if newer else {"mocap_framerate": rate}
    file.parent.mkdir(parents=True, exist_ok=True)
    np.savez(file, **take)
    return take
