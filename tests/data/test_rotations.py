"""BVH and exponential maps."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from raymotion import InputError
from raymotion.data.windows import published_clips
from raymotion.datasets.readers import bvh, expmap
from raymotion.datasets.store import load_corpus, save_corpus
from raymotion.nn.geometry import euler_angles, positions_of
from tests.support.takes import bvh_text, swinging, write_expmap

RIG = expmap.rig_of("cmu")
CLEAN = bvh_text(np.degrees(swinging(4, 38)))


def literal_positions(local):
    """One frame, from a 3×3 matrix for each joint."""
    world, places = [local[0]], [np.zeros(3)]
    for joint, parent in enumerate(RIG.parents[1:], start=1):
        places.append(places[parent] + world[parent] @ RIG.offsets[joint])
        world.append(world[parent] @ local[joint])
    return np.array(places)


@given(seed=st.integers(0, 99), order=st.permutations("XYZ"))
def test_bvh_channels_apply_in_the_order_that_they_are_listed(tmp_path_factory, seed, order):
    degrees = np.random.default_rng(seed).uniform(-180, 180, (2, 38, 3))
    (file := tmp_path_factory.mktemp("bvh") / "take.bvh").write_text(bvh_text(degrees, order, unit=1))
    turns = [Rotation.from_euler(axis, degrees[1, :, [n]].T, degrees=True).as_matrix() for n, axis in enumerate(order)]
    np.testing.assert_allclose(
        bvh.parse(file).positions[1], literal_positions(turns[0] @ turns[1] @ turns[2]), atol=1e-4
    )


@given(seed=st.integers(0, 99))
def test_exponential_maps_hold_inverse_rotations(tmp_path_factory, seed):
    vectors = np.random.default_rng(seed).normal(size=(2, 38, 3))
    write_expmap(file := tmp_path_factory.mktemp("cmu") / "train" / "walk" / "walk_1.txt", vectors)
    vectors[:, 0] = 0
    matrices = Rotation.from_rotvec(vectors[1]).as_matrix()
    positions, rotations = expmap.pose(file)
    np.testing.assert_allclose(positions[1], literal_positions(matrices.transpose(0, 2, 1)), atol=1e-5)
    r = matrices.transpose(1, 2, 0)
    expected = np.stack([np.arctan2(r[1, 2], r[2, 2]), -np.arcsin(r[0, 2]), np.arctan2(r[0, 1], r[0, 0])], axis=1)
    np.testing.assert_allclose(euler_angles(torch.tensor(rotations[1]).double()), expected, atol=1e-3)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        (CLEAN + "\n\n").replace("\n", "\r\n").replace(" ", "\t").encode(),
        CLEAN.replace(".", ",").encode(),
        CLEAN.lower().encode(),
        f"Exported on Monday\n{CLEAN}".replace("\n{", " {").encode(),
    ],
    ids=["mark", "utf-16", "tabs", "decimal commas", "lower case", "title"],
)
def test_a_bvh_file_as_people_save_it_reads_like_a_clean_one(saved, tmp_path):
    (tmp_path / "clean.bvh").write_text(CLEAN)
    (tmp_path / "saved é.bvh").write_bytes(saved)
    clean, other = (bvh.parse(tmp_path / name) for name in ("clean.bvh", "saved é.bvh"))
    np.testing.assert_array_equal(other.positions, clean.positions)
    assert other.fps == clean.fps == 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN[:500], "no MOTION"),
        (CLEAN[:-40], r"line \d+: \d+ values where 96"),
        (CLEAN.replace("Frames: 4", "Frames: 4000000000"), "promises 4000000000 frames but has 4"),
        (CLEAN.replace("0.0333333", "0"), "positive `Frame Time"),
        (CLEAN.replace("Yrotation", "Wrotation", 1), "line 5: expected distinct channels"),
        (CLEAN.replace("}", "", 1), "unclosed brace"),
        (CLEAN.replace("OFFSET 0.000000", "OFFSET x", 1), "line 4: 'x' is not a number"),
        ("ROOT a\n{\n" + "JOINT b\n{\n" * 5000 + "MOTION", "at most 500 joints"),
    ],
    ids=range(8),
)
def test_a_broken_bvh_file_names_its_line_and_cause(text, message, tmp_path):
    (tmp_path / "take.bvh").write_text(text)
    with pytest.raises(InputError, match=f"take.bvh.*{message}"):
        bvh.parse(tmp_path / "take.bvh")


def test_a_bvh_folder_needs_no_skeleton_file(tmp_path, load):
    (folder := tmp_path / "takes").mkdir()
    for seed, (name, rate) in enumerate([("01_walk", 120), ("01_jog", 60), ("02_walk", 60), ("03_walk", 120)]):
        degrees = np.degrees(swinging(3 * rate, 38, seed=seed)) * (np.arange(38) > 0)[:, None]
        degrees[0] = 0
        (folder / f"{name}.bvh").write_text(bvh_text(degrees, frame_time=1 / rate))
    corpus = load(folder)
    skeleton = corpus.spec.skeleton
    assert (corpus.spec.fps, corpus.actions, {take.frames for take in corpus.takes}) == (
        60,
        ["jog", "walk"],
        {179, 180},
    )
    roles = {role: skeleton.joints[joint] for role, joint in skeleton.roles.items() if not role.startswith("right")}
    assert roles == {
        "pelvis": "Hips",
        "spine": "Spine",
        "thorax": "Spine1",
        "neck": "Head",
        "head": "HeadEnd",
        "left_hip": "LeftUpLeg",
        "left_knee": "LeftLeg",
        "left_ankle": "LeftFoot",
        "left_shoulder": "LeftArm",
        "left_elbow": "LeftForeArm",
        "left_wrist": "LeftHand",
    }
    assert skeleton.bones(corpus.positions)[1][:, skeleton.roles["left_knee"] - 1] == pytest.approx(0.4286, abs=1e-3)
    assert corpus.positions[:, skeleton.roles["head"], 2].min() > 0.2
    np.testing.assert_allclose(
        positions_of(torch.tensor(corpus.rotations), corpus.spec.rig), corpus.positions, atol=1e-5
    )


def test_human36m_text_gives_the_benchmarks_joints_rate_and_splits(turning, tmp_path):
    spec = turning.spec
    assert (spec.joints, spec.fps, spec.history, spec.horizon, turning.rotations.shape[1:]) == (17, 25, 16, 60, (32, 4))
    assert spec.skeleton.parents == (-1, 0, 1, 2, 0, 4, 5, 0, 7, 8, 9, 8, 11, 12, 8, 14, 15)
    assert {take.subject for take in turning.takes if take.rows("test")} == {"S5"}
    save_corpus(turning, tmp_path / "copy")
    np.testing.assert_array_equal(load_corpus(tmp_path / "copy").rotations, turning.rotations)
    clips, rng = published_clips(turning), np.random.RandomState(1234567890)
    first_predicted = [
        start + 16 - turning.takes[take].start for take, start in zip(clips.take, clips.start, strict=True)
    ]
    assert first_predicted == [rng.randint(16, 200 - 150) + 50 for _ in range(8)] * 2
    assert [turning.takes[take].name for take in clips.take[:3]] == ["eating_1", "eating_2", "eating_1"]


def test_quaternion_signs_are_continuous_through_a_full_turn(tmp_path, load):
    vectors = np.zeros((400, 38, 3))
    vectors[:, 14, 1] = (np.linspace(0, 4 * np.pi, 400) + np.pi) % (2 * np.pi) - np.pi
    write_expmap(tmp_path / "cmu" / "test" / "spin" / "spin_1.txt", vectors)
    assert np.abs(np.diff(load(tmp_path / "cmu").rotations, axis=0)).max() < 0.1


def test_real_cmu_text_and_bvh_give_the_reference_positions(real_data, load):
    feet_and_hands = [RIG.joints.index("LeftFoot"), RIG.joints.index("LeftHand")]
    text = expmap.pose(real_data / "cmu_expmap" / "test" / "walking" / "walking_1.txt")[0][100, feet_and_hands]
    np.testing.assert_allclose(text, [[0.1317, -0.7536, -0.3038], [0.2896, -0.1285, 0.0876]], atol=1e-3)
    take = bvh.parse(real_data / "bvh" / "01_01.bvh").positions[100, feet_and_hands]
    np.testing.assert_allclose(take, [[2.046, -15.916, -0.801], [4.484, 0.987, 3.483]], atol=1e-3)
    rig = load(real_data / "bvh").spec.rig
    assert rig.up == "y" and rig.offsets[3][1] == pytest.approx(-6.72613 * 0.056444)
