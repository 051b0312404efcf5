"""Roles from the tree, files that were once misread, and the check that a corpus shows a body."""

import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from raymotion import InputError
from raymotion.data.skeleton import H36M
from raymotion.datasets import demo
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.body_check import unlike_a_body
from raymotion.datasets.readers import bvh
from raymotion.datasets.roles import infer_roles
from tests.support import captures
from tests.support.captures import BODY, NAMES

SKELETON = f"joints: {list(H36M.joints)}\nparents: {list(H36M.parents)}\nfps: 30\n"


@pytest.fixture(scope="module")
def motions():
    """Six takes on Human3.6M's joints, in metres."""
    return [take.positions[::2] for take in demo.generate(takes_per_action=1, frames=400).recordings[:6]]


def limbs(roles):
    return {role: joint for role, joint in roles.items() if role.startswith(("left", "right"))}


def test_roles_need_no_names_and_a_mirror_exchanges_the_sides(motions):
    names = [f"bone{number}" for number in range(17)]
    assert infer_roles(names, H36M.parents, motions[0]) == H36M.roles
    assert infer_roles(names, H36M.parents, motions[0] * (-1, 1, 1))["left_wrist"] == H36M.roles["right_wrist"]


def test_twist_joints_fingers_and_a_tail_are_no_limbs(motions):
    poses, parents = list(motions[0].swapaxes(0, 1)), list(H36M.parents)
    order = list(range(17))
    for role in ("left_knee", "right_knee", "left_wrist", "right_wrist"):  # A twist joint halves the bone to each.
        joint = H36M.roles[role]
        order.insert(order.index(joint), len(poses))
        poses.append((poses[joint] + poses[parents[joint]]) / 2)
        parents.append(parents[joint])
        parents[joint] = len(poses) - 1
    for start, step in ((0, (0, -0.3, 0)), (13, (0.02, 0.04, 0)), (16, (0.02, 0.04, 0))):
        for link in range(3):
            order.append(len(poses))
            parents.append(len(poses) - 1 if link else start)
            poses.append(poses[parents[-1]] + np.roll(step, link))
    tree = [order.index(parents[joint]) if joint else -1 for joint in order]
    roles = infer_roles([f"b{number}" for number in order], tree, np.stack(poses, 1)[:, order])
    assert {role: order[joint] for role, joint in limbs(roles).items()} == limbs(H36M.roles)


def test_a_misleading_name_gives_way_to_the_tree(motions):
    names = [name.replace("left_knee", "LoLeg_L").replace("left_elbow", "x") for name in H36M.joints]
    names[H36M.roles["neck"]] = "left_elbow"
    assert limbs(infer_roles(names, H36M.parents, motions[0])) == limbs(H36M.roles)


def test_the_names_of_a_real_rig_agree_with_its_tree(real_data):
    take = bvh.parse(real_data / "bvh" / "01_01.bvh")
    unnamed = [f"b{number}" for number in range(len(take.rig.joints))]
    assert infer_roles(unnamed, take.rig.parents, take.positions[1:]) == infer_roles(take.rig.joints, take.rig.parents)


def test_a_face_is_left_out(load, tmp_path):
    face = {f"face{number}": ("Head", (np.cos(number), 2 + number / 9, 7)) for number in range(30)}
    (tmp_path / "walk.bvh").write_text(captures.bvh(BODY | face, frames=200))
    joints = load(tmp_path / "walk.bvh").spec.skeleton.joints
    assert "Head" in joints and not any(name.startswith("face") for name in joints)


def test_collars_that_start_at_one_point_make_a_joint_without_a_side(load, tmp_path):
    body = {}
    for name, (parent, offset) in BODY.items():
        if name in ("LeftArm", "RightArm"):
            body[name.replace("Arm", "Collar")] = parent, (0, 8, 0)
            parent = name.replace("Arm", "Collar")
        body[name] = parent, offset
    (tmp_path / "walk.bvh").write_text(captures.bvh(body, frames=200))
    skeleton = load(tmp_path / "walk.bvh").spec.skeleton
    assert skeleton.joints[skeleton.roles["thorax"]] == "MidCollar"


@pytest.mark.parametrize("odd", [0, 2])
def test_a_take_in_other_units_gets_its_own(load, tmp_path, odd):
    for number in range(3):
        body = {name: (parent, np.multiply(offset, 2.0 ** (number == odd))) for name, (parent, offset) in BODY.items()}
        (tmp_path / f"walk_{number}.bvh").write_text(captures.bvh(body, seed=number))
    corpus = load(tmp_path)
    lengths = np.delete(corpus.spec.skeleton.bones(corpus.positions)[1], NAMES.index("Head"), 1)  # Less its end site.
    assert np.ptp(lengths, axis=0).max() < 1e-4 and any(f"walk_{odd} (0.005 m)" in note for note in corpus.notes)


def test_a_wild_point_is_a_lost_one(load, motions, tmp_path):
    (tmp_path / "skeleton.yaml").write_text(SKELETON)
    wild = motions[0].copy()
    wild[40:44, 10, 0] += 2e4
    np.save(tmp_path / "walk.npy", wild)
    corpus = load(tmp_path)
    assert corpus.spec.joints == 17 and len(corpus.positions) == len(wild) and abs(corpus.positions).max() < 1.5


@pytest.mark.parametrize(
    ("times", "is_right"), [(1 / 100, False), (10, False), (1 / 30, True), (1000 / 30, True), (1, True)]
)
def test_a_time_column_must_agree_with_the_skeleton_file(load, motions, tmp_path, times, is_right):
    (tmp_path / "skeleton.yaml").write_text(SKELETON)
    header = ",".join(["time", *(f"{name}_{axis}" for name in H36M.joints for axis in "xyz")])
    table = np.column_stack([(times * np.arange(200)).round(2), motions[0].reshape(200, -1)])
    np.savetxt(tmp_path / "walk.csv", table, "%.5f", ",", header=header, comments="")
    if is_right:
        assert len(load(tmp_path).positions) == 200
    else:
        with pytest.raises(InputError, match="100 Hz, and the skeleton file 30"):
            load(tmp_path)


def test_markers_with_an_l_for_lateral_are_known(load, tmp_path):
    names = {"UpLeg": "ASIS", "Leg": "LKNE", "Foot": "LMA"}
    points = {f"{side[0]}{new}": NAMES.index(side + old) for side in ("Left", "Right") for old, new in names.items()}
    (tmp_path / "walk.trc").write_text(captures.trc(captures.walk(200)[:, list(points.values())], list(points)))
    assert any("left_knee = llkne, left_ankle = llma" in note for note in load(tmp_path / "walk.trc").notes)


@pytest.mark.parametrize("folder", [".", "joints"])
def test_a_text_to_motion_layout_has_its_listed_splits_and_no_action_for_a_mirror(load, motions, tmp_path, folder):
    (home := tmp_path / "data").joinpath("joints").mkdir(parents=True)
    for number, poses in enumerate(motions):
        np.save(home / "joints" / f"{number:06d}.npy", poses)
        np.save(home / "joints" / f"M{number:06d}.npy", poses * (-1, 1, 1))
    np.save(home / "Mean.npy", np.zeros(263))
    (home / "test.txt").write_text("\ufeff000002\r\n000999\r\n")
    (home / folder / "skeleton.yaml").write_text(SKELETON)
    corpus = load(home / folder)
    assert {take.name.rpartition("/")[2] for take in corpus.takes if take.rows("test")} == {"000002", "M000002"}
    assert corpus.actions == ["motion"]


@pytest.mark.parametrize("key", ["positions_2d", "positions_3d"])
def test_a_dictionary_of_takes_is_read_without_running_code(load, motions, tmp_path, key):
    (tmp_path / "skeleton.yaml").write_text(SKELETON)
    takes = {f"clip{number}": {"custom": [poses]} for number, poses in enumerate(motions)}
    np.savez(file := tmp_path / "takes.npz", **{key: takes}, metadata={"joints": np.int64(17), "layout": "coco"})
    assert len(load(file).takes) == 6
    with zipfile.ZipFile(file, "w") as archive, archive.open(f"{key}.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "|O", "fortran_order": False, "shape": ()})
        pickle.dump(eval, member)  # Not `print`, which Ray replaces once it has relayed a worker's output.
    with pytest.raises(InputError, match=r"builtins\.eval"):
        load(file)


@pytest.mark.parametrize("has_names", [False, True])
def test_mmpose_json_is_read_with_its_gaps_passers_by_and_mirrored_axes(load, motions, tmp_path, has_names):
    poses = motions[0] * (-1, 1, 1)
    frames = [{"frame_id": number, "instances": [{"keypoints": pose.tolist()}]} for number, pose in enumerate(poses)]
    frames[50]["instances"] = []
    frames[60]["instances"].insert(0, {"keypoints": (poses[0] + 2).tolist()})
    names = [
        name.replace("ankle", "foot").replace("pelvis", "root").replace("neck", "neck_base") for name in H36M.joints
    ]
    content = {"meta_info": {"keypoint_id2name": dict(enumerate(names))}, "instance_info": frames}
    (file := tmp_path / "walk.json").write_text(json.dumps(content if has_names else frames, indent="\t"))
    corpus = load(file)
    assert corpus.spec.joints == 17 and len(corpus.positions) == 200 and unlike_a_body(corpus) == []
    assert corpus.spec.skeleton.joints[corpus.spec.skeleton.roles["left_knee"]] == "right_knee"
    file.write_text(json.dumps([frame | {"instances": 2 * frame["instances"]} for frame in frames]))
    with pytest.raises(InputError, match="several people"):
        load(file)


def test_the_check_finds_a_wrong_rate_a_wrong_size_and_missing_knees(load, tmp_path):
    for seed in range(3):
        (tmp_path / f"walk_{seed}.bvh").write_text(captures.bvh(seed=seed, frames=200))
    corpus = load(tmp_path)
    assert unlike_a_body(corpus) == unlike_a_body(assemble(demo.generate(takes_per_action=1), "")) == []

    def found(positions=corpus.positions, **spec):
        return unlike_a_body(replace(corpus, positions=positions, spec=corpus.spec.model_copy(update=spec)))[0]

    assert "strides a second" in found(fps=6) and "rate is likely wrong" in found(fps=600)
    assert f"{corpus.takes[0].name} (2 times)" in found(corpus.positions * (1 + (np.arange(600) < 200))[:, None, None])
    roles = {role: joint for role, joint in corpus.spec.skeleton.roles.items() if "knee" not in role}
    assert "no left_knee" in found(skeleton=corpus.spec.skeleton.model_copy(update={"roles": roles}))
