"""Each capture format gives back the motion that was written in it."""

import numpy as np
import pytest

from raymotion import InputError
from raymotion.data.skeleton import ARM, LEG, SIDES
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import import_warnings
from raymotion.datasets.importing.pipeline import read_dataset
from tests.support import captures, fuzzing
from tests.support.captures import NAMES, walk

WINDOWS = {"history": 2, "horizon": 4}
LIMBS = {
    f"{side}_{role}": NAMES.index(side.title() + stem)
    for side in SIDES
    for role, stem in zip(ARM + LEG, ("Arm", "ForeArm", "Hand", "UpLeg", "Leg", "Foot"), strict=True)
}


def assert_walks(folder, expected=None, **options):
    source, expected = read_dataset(folder, options=WINDOWS | options), walk() if expected is None else expected
    found = source.recordings[0].positions[:, [source.spec.skeleton.roles[role] for role in LIMBS]]
    wanted = expected[:, list(LIMBS.values())]
    np.testing.assert_allclose(found - found[:, :1], wanted - wanted[:, :1], atol=1e-3)
    assert import_warnings(assemble(source, "")) == []
    return source


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.trc", captures.trc(walk())),
        ("a.csv", captures.motive(walk())),
        ("a.csv", captures.vicon(walk())),
        ("a.skeleton", captures.ntu(walk(), ghost=True)),
    ],
    ids=["trc", "motive", "vicon", "ntu"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_need_no_skeleton_file(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    source = assert_walks(tmp_path)
    assert (source.spec.joints, source.spec.fps) == (17, 30)


def test_a_skeleton_file_picks_the_points(tmp_path):
    parents = [parent or -1 for parent, _ in captures.BODY.values()]
    (tmp_path / "skeleton.yaml").write_text(f"joints: {NAMES}\nparents: {parents}")
    (tmp_path / "a.csv").write_text(captures.motive(walk()))
    assert assert_walks(tmp_path).spec.skeleton.joints == tuple(NAMES)


def test_amc_takes_find_their_skeleton(tmp_path):
    asf, amc = captures.acclaim()
    (tmp_path / "01_02.amc").write_text(amc)
    with pytest.raises(InputError, match="needs its skeleton"):
        read_dataset(tmp_path)
    for name, text in {"01.asf": asf, "011.asf": "another's"}.items():
        (tmp_path / name).write_text(text)
    assert "120 Hz" in assert_walks(tmp_path).notes[0]
    (tmp_path / "01.asf").write_text(asf.replace("end\nbegin\n", "", 1))
    with pytest.raises(InputError, match=r"01\.asf, line \d+: 'name "):
        read_dataset(tmp_path)


def test_ntu_names_give_the_performer_and_the_action(tmp_path):
    for name, text in {"S001C002P003R001A027": captures.ntu(walk()), "S001C002P004R001A001": "2\n0\n0\n"}.items():
        (tmp_path / f"{name}.skeleton").write_text(text)
    source = assert_walks(tmp_path)
    assert [(each.subject, each.action) for each in source.recordings] == [("P003", "A027")] and "P004" in source.notes[
        0
    ]


KEYPOINTS = {
    "coco": lambda side, role: f"{side}_{role}",
    "body 25 and halpe": lambda side, role: f"{side[0].upper()}{role.title()}",
    "mediapipe": lambda side, role: f"{side}_{role}".upper(),
}


@pytest.mark.parametrize("style", KEYPOINTS)
def test_keypoints_get_a_pelvis_and_a_thorax(tmp_path, style):
    names = [KEYPOINTS[style](*role.split("_")) for role in LIMBS]
    (tmp_path / "a.trc").write_text(captures.trc(walk()[:, [*LIMBS.values(), 4]], [*names, "Nose"]))
    skeleton = assert_walks(tmp_path).spec.skeleton
    assert len(skeleton.joints) == 15 and (skeleton.roles["pelvis"], len(skeleton.parts["lower"])) == (0, 6)


def test_plug_in_gait_markers_with_gaps_in_a_c3d_file(tmp_path):
    markers = {"hip": ("ASI", "PSI"), "knee": ("KNE",), "ankle": ("ANK",)}
    markers |= {"shoulder": ("SHO",), "elbow": ("ELB",), "wrist": ("WRA", "WRB")}
    names, points = [], []
    for role, joint in LIMBS.items():
        own = markers[role.partition("_")[2]]
        names += [f"Ada:{role[0].upper()}{marker}" for marker in own]
        points += [walk()[:, joint] + [0, 0.05 * (2 * n + 1 - len(own)), 0] for n in range(len(own))]
    captures.write_c3d(file := tmp_path / "a.c3d", points := np.stack(points, 1), names)
    assert_walks(tmp_path)
    points[10:12, 0] = points[30:45, 3] = np.nan
    captures.write_c3d(file, points, names)
    corpus = assemble(read_dataset(tmp_path, options=WINDOWS), "")
    assert len(corpus.positions) == 45 and "2 lost points" in corpus.notes[0]
    file.write_bytes(file.read_bytes()[:-3000])
    with pytest.raises(InputError, match=r"a\.c3d is truncated"):
        read_dataset(tmp_path)


def test_missing_rows_are_gaps_and_unknown_names_are_refused(tmp_path):
    lines = captures.trc(walk()).split("\n")
    (tmp_path / "a.trc").write_text("\n".join(lines[:20] + lines[21:30] + lines[45:]))
    assert np.isfinite(read_dataset(tmp_path).recordings[0].positions).all((1, 2)).sum() == 45
    (tmp_path / "a.trc").write_text(captures.trc(walk(), [f"M{number}" for number in range(17)]))
    with pytest.raises(InputError, match=r"known as the left hip.*--skeleton"):
        read_dataset(tmp_path)


@pytest.mark.parametrize(("kind", "files"), fuzzing.samples().items(), ids=list(fuzzing.samples()))
def test_a_damaged_file_is_read_or_refused_clearly(tmp_path, kind, files):
    refused = 0
    for seed in range(30):
        fuzzing.write_damaged(tmp_path, kind, files, seed)
        try:
            assert np.isfinite(assemble(read_dataset(tmp_path, options=WINDOWS), "").positions).all()
        except InputError:
            refused += 1
    assert refused > 5
