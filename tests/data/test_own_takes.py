import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from raymotion import InputError
from raymotion.data.rig import TO_Z_UP
from raymotion.data.skeleton import H36M
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import overview
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.datasets.readers.numbers import read_table
from raymotion.datasets.roles import infer_roles
from tests.support.takes import NAMES, csv_text, write_skeleton


@pytest.fixture
def poses(tiny):
    return tiny.positions[:60]


def imported(folder, **options):
    return assemble(read_dataset(folder, options=options), str(folder))


def frames_of(folder):
    return read_dataset(folder).recordings[0].positions


SAVED = {
    "a column of words": lambda text: text.replace("\n", ",seen 2x\n").encode(),
    "a row of units": lambda text: text.replace("\n", "\n" + ",".join("m" * 51) + "\n", 1).encode(),
    "clean": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "CRLF and blank lines": lambda text: (text + "\n,,,\n\n").replace("\n", "\r\n").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text).encode(),
    "title": lambda text: f"Séance 3, 2024\n\n{text}".encode(),
    "upper case": lambda text: text.upper().encode(),
    "padded": lambda text: text.replace("\n", ",,\n").replace(",", ", ").encode(),
    "no header": lambda text: text.split("\n", 1)[1].encode(),
    "spaces": lambda text: text.replace(",", "  ").encode(),
    "columns reversed": lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.split("\n")).encode(),
    "an index": lambda text: "\n".join(f"{n or ''},{row}" for n, row in enumerate(text.split())).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_csv_as_people_save_it_reads_like_a_clean_one(form, poses, tmp_path):
    folder = write_skeleton(tmp_path / "mes données")
    (folder / "prise é.CSV").write_bytes(SAVED[form](csv_text(poses)))
    (folder / ".DS_Store").write_bytes(b"\0\0")
    np.testing.assert_allclose(frames_of(folder), poses, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3: 2 values where 3"),
        ("a,b,c\n1,2,3 m\n4,5,6\n", "line 2: '3 m' is not a plain number"),
        ("a;b;c\n1,5;2,5;3\n4.5;5,5;6\n", "line 3: '4.5' has another decimal mark"),
        ("a;b;c\n1,250;850;3\n4;5;2,000\n", "line 2: '1,250' could be a decimal or a thousand"),
        ("a;b;c\n1.250;850;3\n4;5;2.000\n", "line 2: '1.250' could be a decimal or a thousand"),
        ("a,b,c\n1,5,2,5,3\n", "line 2: 5 values under a header of 3"),
        ("a,b,c\n1,2,3\ncaf\udce9,5,6\n", "line 3: 'café' is not a plain number"),
        ("\n\n", "is empty"),
    ],
)
def test_an_ambiguous_table_names_its_line_and_cause(text, message, tmp_path):
    (path := tmp_path / "take.csv").write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(InputError, match=f"take.csv.*{message}"):
        read_table(path)


@given(
    offsets=arrays(np.float32, (12, 17, 3), elements=st.floats(-0.125, 0.125, width=32)),
    up=st.sampled_from(list(TO_Z_UP)),
    units=st.sampled_from([("m", 1), ("Centimetres", 0.01), ("mm", 0.001), (0.5, 0.5)]),
    suffix=st.sampled_from([".npy", ".npz", ".csv"]),
)
def test_takes_come_back_in_metres_with_z_up(tiny, tmp_path_factory, offsets, up, units, suffix):
    poses, folder = tiny.positions[:12] + offsets, write_skeleton(tmp_path_factory.mktemp("own"), up=up, units=units[0])
    saved, file = poses @ TO_Z_UP[up] / units[1], folder / f"take{suffix}"
    writers = {
        ".npy": np.save,
        ".npz": lambda f, a: np.savez(f, a, fps=10),
        ".csv": lambda f, a: f.write_text(csv_text(a)),
    }
    writers[suffix](file, saved)
    assert np.linalg.det(TO_Z_UP[up]) == pytest.approx(1)
    np.testing.assert_allclose(frames_of(folder), poses, atol=1e-5)


@pytest.mark.parametrize(("fps", "frames"), [(5, 30), (4, 24), (25, 148)])
def test_resampling_follows_the_clock(poses, tmp_path, fps, frames):
    drift = np.arange(60)[:, None, None] * 0.001 * (np.arange(17) == 3)[:, None]
    np.save(write_skeleton(tmp_path, test=["take"]) / "take.npy", poses[0] + drift)
    corpus = imported(tmp_path, target_fps=fps)
    np.testing.assert_allclose(corpus.positions[:, 3, 0] - poses[0, 3, 0], np.arange(frames) * 0.01 / fps, atol=1e-6)


def test_takes_split_at_empty_cells_and_at_jumps_of_the_clock(poses, tmp_path):
    rows = [f"{'Frame' if n == 0 else n},{row}" for n, row in enumerate(csv_text(poses).split())]
    rows[21] = rows[21].rpartition(",")[0] + ","
    (write_skeleton(tmp_path, test=["take"]) / "take.csv").write_text("\n".join(rows[:41] + rows[46:]))
    assert [take.frames for take in imported(tmp_path).takes] == [20, 19, 15]


@pytest.mark.parametrize(
    ("names", "how", "test"),
    [
        ([f"S{subject}_{action}" for subject in range(1, 6) for action in ("walk", "jog")], "by person", {"S5"}),
        ([f"walk {take}" for take in range(4)], "by take", {"walk 3"}),
        (["only"], "from the end of each take", {"only"}),
    ],
)
def test_a_missing_split_is_made_and_announced(names, how, test, tiny, tmp_path):
    for name, take in zip(names, tiny.takes, strict=False):
        np.save(write_skeleton(tmp_path) / f"{name}.npy", tiny.positions[take.start : take.start + 60])
    corpus = imported(tmp_path)
    assert {take.subject for take in corpus.takes if take.rows("test")} == test
    assert all(counts["windows"] for counts in overview(corpus)["splits"].values())
    assert len(corpus.positions) == 60 * len(names)
    assert sum(how in note for note in corpus.notes) == 2


def test_the_skeleton_file_overrides_roles_parts_and_splits(tiny, tmp_path):
    for name, poses in zip("abc", np.split(tiny.positions[:180], 3), strict=True):
        np.save(tmp_path / f"{name}.npy", poses)
    write_skeleton(tmp_path, roles={"HEAD": "neck"}, parts={"lower": NAMES[1:8]}, test=["A"], validation=["b"])
    corpus = imported(tmp_path)
    assert corpus.spec.skeleton.roles == H36M.roles | {"head": 9}
    assert corpus.spec.skeleton.part("upper") == tuple(range(8, 17))
    assert [(take.held_out_for, take.train_frames) for take in corpus.takes[:2]] == [("test", 0), ("validation", 0)]


def test_joints_in_any_order_are_sorted_parents_first(poses, tmp_path):
    parents = [NAMES[parent] if parent >= 0 else None for parent in H36M.parents]
    np.save(write_skeleton(tmp_path, joints=NAMES[::-1], parents=parents[::-1]) / "take.npy", poses[:, ::-1])
    source = read_dataset(tmp_path)
    order = [NAMES.index(name) for name in source.spec.skeleton.joints]
    np.testing.assert_array_equal(source.recordings[0].positions, poses[:, order])
    assert "Parents must come first" in source.notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parents": [-1, 2, 1, *H36M.parents[3:]]}, "one tree"),
        ({"parents": [-1, 0]}, "as many parents"),
        ({"joints": NAMES[:2], "parents": [-1, 0]}, r"take.npy holds \(60, 17, 3\)"),
        ({"units": "cubits"}, "units"),
        ({"roles": {"left_nee": "LeftKnee"}}, "Did you mean 'left_knee'"),
        ({"roles": {"head": "Skull"}}, "Skull"),
        ({"test": ["nobody"]}, "nobody"),
        ({"fps": None}, "needs a skeleton file"),
    ],
)
def test_a_wrong_skeleton_file_names_the_cause(changes, message, poses, tmp_path):
    np.save(write_skeleton(tmp_path, **changes) / "take.npy", poses)
    with pytest.raises(InputError, match=message):
        imported(tmp_path)


def test_wrong_units_axes_and_joint_orders_are_pointed_out(poses, tmp_path):
    def warnings(frames):
        np.save(write_skeleton(tmp_path, units="m", up="z") / "take.npy", frames)
        return " ".join(overview(imported(tmp_path))["warnings"])

    assert "wrong" not in warnings(poses)
    assert "units are likely wrong" in warnings(100 * poses)
    assert "points along y" in warnings(poses @ TO_Z_UP["y"])
    assert "joint order" in warnings(
        poses[:, [0, 13, *range(2, 13), 1, 14, 15, 16]] * np.linspace(0.4, 1.6, 60)[:, None, None]
    )
    assert "Zero-length bones: Neck" in warnings(poses[:, [*range(9), 8, *range(10, 17)]])


@pytest.mark.parametrize(
    "limbs",
    [
        "mixamorig:LeftUpLeg mixamorig:LeftLeg mixamorig:LeftFoot LeftShoulder LeftArm LeftForeArm LeftHand",
        "thigh.L shin.L foot.L shoulder.L upper_arm.L forearm.L hand.L",
        "left_hip left_knee left_ankle left_collar left_shoulder left_elbow left_wrist",
        "lfemur ltibia lfoot lclavicle lhumerus lradius lwrist",
        "lThigh lShin lFoot lCollar lShldr lForeArm lHand",
        "Bip01_L_Thigh Bip01_L_Calf Bip01_L_Foot Bip01_L_Clavicle Bip01_L_UpperArm Bip01_L_Forearm Bip01_L_Hand",
        "HIP_LEFT KNEE_LEFT ANKLE_LEFT CLAVICLE_LEFT SHOULDER_LEFT ELBOW_LEFT WRIST_LEFT",
    ],
)
def test_common_joint_names_give_their_roles(limbs):
    roles = infer_roles(["root", *limbs.split()], [-1, 0, 1, 2, 0, 4, 5, 6])
    assert [roles[f"left_{joint}"] for joint in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")] == [
        1,
        2,
        3,
        5,
        6,
        7,
    ]
