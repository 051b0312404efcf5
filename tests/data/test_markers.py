"""Which markers become joints, and the oddities of real marker files."""

import re
import struct
import tarfile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from raymotion import InputError
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import import_warnings
from raymotion.datasets.importing.pipeline import files_read, read_dataset
from tests.support import captures
from tests.support.captures import NAMES, walk

WINDOWS = {"history": 2, "horizon": 4}
BONES = {"hip": "UpLeg", "knee": "Leg", "ankle": "Foot", "shoulder": "Arm", "elbow": "ForeArm", "wrist": "Hand"}
MIDDLES = {"thigh": ("hip", "knee"), "shin": ("knee", "ankle"), "forearm": ("elbow", "wrist")}
SHIFTS = {"out": (0.04, 0, 0), "in": (-0.04, 0, 0), "front": (0, -0.09, 0), "back": (0, 0.09, 0), "": (0, 0, 0)}
LEGS = "{}HJC=hip {}_knee=knee {}_ankle=ankle"
TROUBLE = re.compile("likely|not human|No choice|keep changing|unsure|No legs")


def marked(layout, seed=0):
    """Place markers on the walker, from words such as `{}KNE=knee.out`. Gives the points and their names."""
    body = walk(seed=seed)
    points = {}
    for side, sign in (("Left", 1), ("Right", -1)):
        places = {joint: body[:, NAMES.index(side + bone)] for joint, bone in BONES.items()}
        places |= {middle: 0.35 * places[upper] + 0.65 * places[lower] for middle, (upper, lower) in MIDDLES.items()}
        for word in layout.split():
            name, _, where = word.partition("=")
            place, _, shift = where.partition(".")
            noise = np.random.default_rng(len(points)).normal(0, 0.08 * (shift == "noisy"), (len(body), 3))
            points[name.format(side[0])] = places[place] + np.multiply(SHIFTS.get(shift, 0), (sign, 1, 1)) + noise
    return np.stack(list(points.values()), 1), list(points)


def said(source):
    corpus = assemble(source, "")
    return " ".join([*corpus.notes, *import_warnings(corpus)])


def assert_true_joints(folder, joints=("hip", "knee", "ankle")):
    source = read_dataset(folder, options=WINDOWS)
    roles = [source.spec.skeleton.roles[f"left_{joint}"] for joint in joints]
    found = source.recordings[0].positions[:, roles]
    wanted = walk()[:, [NAMES.index(f"Left{BONES[joint]}") for joint in joints]]
    np.testing.assert_allclose(found - found[:, :1], wanted - wanted[:, :1], atol=1e-3)
    assert not TROUBLE.search(said(source))
    return source


@pytest.mark.parametrize(
    "layout",
    [
        f"{LEGS} {{}}_Shoulder=shoulder {{}}_forearm=forearm {{}}_elbow_lat=elbow.out {{}}_elbow_med=elbow.in "
        "{}_wrist_radius=wrist.out {}_wrist_ulna=wrist.in",
        "{}.Thigh=thigh {}.Shank=shin {}.Foot=ankle.front {}.ASIS=hip {}.Knee=knee {}.Ankle=ankle",
        "{}HIP=thigh {}FWT=hip.front {}BWT=hip.back {}KNE=knee {}ANK=ankle",
        "{}HIP=thigh {}ASI=hip {}KNE=knee {}ANK=ankle",
        "{}Hip=hip.noisy {}Knee=knee.noisy {}Ankle=ankle.noisy {}HJC_study=hip {}_knee_study=knee.out "
        "{}_mknee_study=knee.in {}_ankle_study=ankle.out {}_mankle_study=ankle.in",
        "{}HJC=hip {}KJC=knee.noisy {}KNE=knee {}ANK=ankle",
        "{}_IAS=hip.front {}_IPS=hip.back {}_FLE=knee.out {}_FME=knee.in {}_FAL=ankle.out {}_TAM=ankle.in",
        "{}ASI=hip.front {}PSI=hip.front {}KNE=knee.out {}ANK=ankle.out {}FEP=hip {}FEO=knee {}TIO=ankle",
    ],
    ids=["forearm", "wands", "hip on thigh", "next choice", "opencap", "unsteady", "anatomical", "plug-in gait"],
)
def test_the_points_that_give_the_true_joints_are_chosen(tmp_path, layout):
    (tmp_path / "a.trc").write_text(captures.trc(*marked(layout)))
    assert_true_joints(tmp_path, BONES if "elbow" in layout else ("hip", "knee", "ankle"))


@pytest.mark.parametrize("more", ["", "{}Thigh=thigh {}Shin=shin"])
def test_motives_markers_have_their_side_inside_the_name(tmp_path, more):
    layout = f"Waist{{}}Front=hip.front Waist{{}}Back=hip.back {{}}KneeOut=knee {{}}AnkleOut=ankle {more}"
    (tmp_path / "a.csv").write_text(captures.motive(*marked(layout), kind="Marker"))
    assert_true_joints(tmp_path)


def test_a_body_that_no_choice_makes_human_is_not_stored_in_silence(tmp_path):
    (tmp_path / "a.trc").write_text(captures.trc(*marked("{}HIP=thigh {}KNE=knee {}ANK=ankle")))
    assert "No choice of points gives human proportions from hip to ankle" in said(
        read_dataset(tmp_path, None, WINDOWS)
    )


def test_the_choice_is_among_the_points_of_all_takes(tmp_path):
    (tmp_path / "walk.trc").write_text(captures.trc(*marked(LEGS, seed=1)))
    (tmp_path / "static.trc").write_text(captures.trc(*marked(f"{LEGS} {{}}_mknee=knee.in {{}}_mankle=ankle.in")))
    assert len(assert_true_joints(tmp_path).recordings) == 2
    (tmp_path / "wave.trc").write_text(captures.trc(*marked("{}HJC=hip {}_ankle=ankle")))
    with pytest.raises(InputError, match=r"wave\.trc.*left knee.*remove this take"):
        read_dataset(tmp_path)


def test_frames_without_the_person_cost_no_joint(tmp_path):
    points = walk()
    points[:25] = np.nan
    (tmp_path / "a.trc").write_text(captures.trc(points))
    assert read_dataset(tmp_path, options=WINDOWS).spec.joints == len(NAMES)


def test_a_joint_that_one_side_lacks_is_named(tmp_path):
    points = walk()
    points[:, NAMES.index("LeftForeArm")] = np.nan
    (tmp_path / "a.csv").write_text(captures.vicon(points))
    assert "No point is seen for the left elbow" in said(read_dataset(tmp_path, options=WINDOWS))


def test_markers_without_a_name_are_ignored_wherever_they_stand(tmp_path):
    points, names = marked(LEGS)
    stray = np.full_like(points[:, :1], 0.5)
    columns = np.concatenate([points[:, :2], stray, points[:, 2:], stray, stray], axis=1)
    (tmp_path / "a.trc").write_text(captures.trc(columns, [*names[:2], "", *names[2:], "", ""]))
    assert_true_joints(tmp_path)


def test_repeated_labels_are_told_apart_or_named(tmp_path):
    points, names = marked("{}.ASIS=hip {}.Knee=knee.out {}.Knee.Medial=knee.in {}.Ankle=ankle")
    labels = [name.replace(".", "")[:4] for name in names]
    captures.write_c3d(tmp_path / "a.c3d", points, labels, names)
    assert_true_joints(tmp_path)
    captures.write_c3d(tmp_path / "a.c3d", points, labels)
    assert "name lkne2 under `joints`" in said(read_dataset(tmp_path, options=WINDOWS))
    captures.write_c3d(tmp_path / "a.c3d", np.hstack([points, points + 1]), [f"{x}:{n}" for x in "AB" for n in names])
    with pytest.raises(InputError, match="two people"):
        read_dataset(tmp_path)


@pytest.mark.parametrize("oddity", ["analog rate", "shape of the end field"])
def test_harmless_oddities_of_c3d_parameters_change_nothing(tmp_path, oddity):
    captures.write_c3d(file := tmp_path / "a.c3d", *marked(LEGS))
    content = bytearray(file.read_bytes())
    if oddity == "analog rate":
        (name,) = [found for found in re.finditer(b"RATE", content) if content[found.end() + 4 :][:4] == bytes(4)]
        content[name.end() + 4 : name.end() + 8] = struct.pack("<f", 210)
    else:
        end = content.index(b"ACTUAL_END_FIELD") + len(b"ACTUAL_END_FIELD")
        content[end] += 1
        content[end + 3 : end + 5] = bytes([2, 2, 1])
        del content[512 * (struct.unpack_from("<H", content, 16)[0] - 1)]
    file.write_bytes(content)
    assert len(assert_true_joints(tmp_path).recordings[0].positions) == 60


def test_a_leaning_body_travels_along_the_floor(tmp_path):
    points, names = marked(LEGS)
    leaning = points @ Rotation.from_euler("x", 60, degrees=True).as_matrix().T
    (tmp_path / "a.trc").write_text(captures.trc(leaning + np.outer(np.arange(60), [0, -0.06, 0])[:, None], names))
    assert "so y is an unsure guess" in said(read_dataset(tmp_path, options=WINDOWS))


@pytest.mark.parametrize("wrong", ["y", "-y", "x"])
def test_the_advice_for_a_wrong_up_axis_names_the_files_own(tmp_path, wrong):
    np.save(tmp_path / "a.npy", walk())
    (tmp_path / "skeleton.yaml").write_text(captures.SKELETON_FILE)
    assert "Import with --up z." in said(read_dataset(tmp_path, options=WINDOWS | {"up": wrong}))
    assert not TROUBLE.search(said(read_dataset(tmp_path, options=WINDOWS | {"up": "z"})))


def test_deeplabcuts_rows_name_the_columns_together(tmp_path):
    pixels = 400 + 100 * walk()[..., 1:]
    (tmp_path / "a.csv").write_text(captures.deeplabcut(pixels[:, ::-1], NAMES[::-1]))
    (tmp_path / "skeleton.yaml").write_text(captures.SKELETON_FILE)
    np.testing.assert_allclose(read_dataset(tmp_path, options=WINDOWS).recordings[0].positions, pixels, atol=1e-3)


def test_an_end_site_with_a_length_in_few_takes_is_merged(tmp_path):
    for seed in range(4):
        text = captures.bvh(seed=seed)
        (tmp_path / f"{seed}.bvh").write_text(text.replace("OFFSET 0 0 6", "OFFSET 0 0 0") if seed else text)
    source = read_dataset(tmp_path, options=WINDOWS)
    assert set(source.spec.skeleton.joints) == set(NAMES) and not TROUBLE.search(said(source))


def test_a_thumb_that_starts_at_the_wrist_is_left_out(tmp_path):
    thumbs = {
        f"{side[0].lower()}thumb": (f"{side}ForeArm", captures.BODY[f"{side}Hand"][1]) for side in ("Left", "Right")
    }
    (tmp_path / "a.bvh").write_text(captures.bvh(captures.BODY | thumbs))
    assert set(read_dataset(tmp_path, options=WINDOWS).spec.skeleton.joints) == {*NAMES, "HeadEnd"}


def test_a_folder_of_human36ms_downloads_reads_as_the_unpacked_subjects(tmp_path):
    cdfwrite = pytest.importorskip("cdflib.cdfwrite")
    (downloads := tmp_path / "downloads").mkdir()
    for number in (1, 9):
        (folder := tmp_path / "unpacked" / f"S{number}" / "MyPoseFeatures" / "D3_Positions").mkdir(parents=True)
        file = cdfwrite.CDF(folder / "Walking.cdf")
        variable = {"Variable": "Pose", "Data_Type": 21, "Num_Elements": 1, "Rec_Vary": True, "Dim_Sizes": [300, 96]}
        file.write_var(variable, var_data=np.random.default_rng(number).normal(0, 300, (1, 300, 96)).astype("f4"))
        file.close()
        with tarfile.open(downloads / f"Poses_D3_Positions_S{number}.tgz", "w:gz") as archive:
            archive.add(folder.parents[1], f"S{number}")
    (downloads / "Videos_S1.tgz").write_bytes(b"\x1f\x8b still downloading")
    packed, unpacked = (read_dataset(path).recordings for path in (downloads, tmp_path / "unpacked"))
    assert [take.label for take in packed] == ["S1/Walking", "S9/Walking"] and len(files_read(downloads)) == 2
    np.testing.assert_array_equal(packed[1].positions, unpacked[1].positions)


def test_smpl_takes_are_known_by_their_content(tmp_path):
    captures.write_amass_take(tmp_path / "takes" / "jog.npz", 200)
    source = read_dataset(tmp_path / "takes", options={"body_models": captures.write_body_models(tmp_path / "models")})
    assert source.recordings[0].positions.shape == (200, 22, 3)
