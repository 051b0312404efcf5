"""Ordinary files that are easy to misread or to refuse, and the checks that end an import."""

import os

import numpy as np
import pytest
import yaml

from raymotion import InputError
from raymotion.data import mapped
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.checks import import_warnings
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.datasets.store import load_corpus, save_corpus
from raymotion.reporting.poses import save_corpus_poses
from raymotion.storage.text import parse_yaml
from tests.support.captures import BODY, NAMES, bvh, walk
from tests.support.commands import run
from tests.support.takes import swinging, write_expmap

PARENTS = {name: parent or -1 for name, (parent, _) in BODY.items()}


@pytest.fixture
def imported(tmp_path_factory):
    """Import texts as BVH files, or arrays on the joints of `parents`."""

    def read(takes, parents=PARENTS, **options):
        folder = tmp_path_factory.mktemp("takes")
        for name, take in (takes if isinstance(takes, dict) else {f"walk_{n}": t for n, t in enumerate(takes)}).items():
            (folder / name).parent.mkdir(exist_ok=True)
            if isinstance(take, str):
                (folder / f"{name}.bvh").write_text(take)
            else:
                np.save(folder / name, take)
                skeleton = {"joints": list(parents), "parents": list(parents.values()), "fps": 30}
                (folder / "skeleton.yaml").write_text(yaml.safe_dump(skeleton))
        return assemble(read_dataset(folder, options=options), "")

    return read


def walks(change=lambda motion: motion):
    return [change(walk(seed=seed)) for seed in range(3)]


def said(corpus):
    return " ".join([*corpus.notes, *import_warnings(corpus)])


FLOOR = {"Floor": (None, (0, 0, 0))} | BODY | {"Hips": ("Floor", (0, 90, 300))}
PROP = BODY | {"Prop1": ("RightHand", (-5, 0, 0))}
SAME_BODY = {
    "a floor": lambda seed: bvh(FLOOR, seed, travel=4),
    "a floor in one": lambda seed: bvh(FLOOR if seed == 1 else BODY, seed),
    "a prop in some": lambda seed: bvh(PROP if seed < 2 else BODY, seed),
    "namespaces": lambda seed: bvh(seed=seed, rename=lambda name: f"mixamorig{seed or ''}:{name}"),
    "prefixes": lambda seed: bvh(seed=seed, rename=lambda name: f"Character{seed}_{name}"),
}


@pytest.mark.parametrize("case", SAME_BODY)
def test_rigs_of_one_body_give_one_corpus(imported, case):
    plain, corpus = imported([bvh(seed=seed) for seed in range(3)]), imported(list(map(SAME_BODY[case], range(3))))
    np.testing.assert_allclose(corpus.positions, plain.positions, atol=1e-4)
    assert corpus.spec.skeleton.roles == plain.spec.skeleton.roles and not import_warnings(corpus)


def test_a_rig_without_an_arm_is_another_skeleton(imported):
    body = {name: own for name, own in BODY.items() if name != "LeftHand"}
    with pytest.raises(InputError, match=r"walk_1\.bvh has other joints .* lacks LeftHand"):
        imported([bvh(), bvh(body, 1)])


TREES = {
    "a hip": {"RightUpLeg": -1, "LeftUpLeg": "RightUpLeg", "Chest": "RightUpLeg"},
    "the neck": {"Chest": -1, "LeftUpLeg": "Chest", "RightUpLeg": "Chest"},
    "the neck, with a pelvis": {"Chest": -1, "Hips": "Chest"},
    "a shoulder": {
        "LeftArm": -1,
        "RightArm": "LeftArm",
        "Neck": "LeftArm",
        "LeftUpLeg": "LeftArm",
        "RightUpLeg": "RightArm",
    },
}


@pytest.mark.parametrize("root", TREES)
def test_keypoints_are_rooted_at_the_pelvis_wherever_they_hung(imported, root):
    trunk = {"Hips", "Spine", "Chest"} - TREES[root].keys()
    parents = {name: parent for name, parent in (PARENTS | TREES[root]).items() if name not in trunk}
    corpus = imported(walks(lambda motion: motion[:, [NAMES.index(name) for name in parents]]), parents)
    skeleton = corpus.spec.skeleton
    assert {skeleton.joints[joint] for joint in skeleton.parts["lower"]} == {
        n for n in NAMES if n.endswith(("Leg", "Foot"))
    }
    assert len(skeleton.parts["left_arm"]) == 3 and not import_warnings(corpus)
    assert abs(corpus.positions[:, list(skeleton.across)].mean(1)).max() < 0.05


def test_smpl_rotations_are_not_read_as_positions(tmp_path):
    (tmp_path / "skeleton.yaml").write_text(f"joints: {NAMES}\nparents: {list(PARENTS.values())}\nfps: 30")
    for name in ("walk.npz", "a_poses.npz"):
        np.savez(tmp_path / name, poses=swinging(60, 17).reshape(60, -1), betas=np.zeros(16))
        with pytest.raises(InputError, match="SMPL rotations, not positions"):
            read_dataset(tmp_path)


@pytest.mark.parametrize("confidence", [False, True])
def test_a_detectors_zero_is_a_missing_joint(imported, confidence, tmp_path):
    def detected(motion):
        pixels = np.dstack([motion[..., [0, 2]] * (300, -300) + 500, np.full(motion.shape[:2], 0.9)])
        pixels[20:23, 7] = 0
        return pixels[..., : 2 + confidence]

    corpus = imported(walks(detected))
    assert (
        "9 points at (0, 0)" in said(corpus) and corpus.positions.shape == (180, 17, 2) and corpus.positions.min() > 100
    )
    save_corpus_poses(corpus, tmp_path / "poses.png")


def mirrored(motion):
    other = [name.replace("Left", "Right") if "Left" in name else name.replace("Right", "Left") for name in NAMES]
    return motion[:, [NAMES.index(name) for name in other]] * np.float32([-1, 1, 1])


@pytest.mark.parametrize(
    ("name", "copy"),
    [("z{}", mirrored), ("walk{}_mirror", lambda motion: motion[5:]), ("mirrored/walk{}", lambda motion: motion[5:])],
)
def test_a_take_and_its_copy_share_a_split(imported, name, copy):
    takes = {f"walk{seed}": walk(seed=seed) for seed in range(5)}
    corpus = imported(takes | {name.format(seed): copy(walk(seed=seed)) for seed in range(5)})
    splits = {
        split: sorted(t.name.strip("a_deiklmorwz/") for t in corpus.takes if t.rows(split))
        for split in ("train", "test")
    }
    assert splits == {"train": list("001122"), "test": list("44")}


def test_copies_that_the_user_put_in_different_splits_share_the_test_split(imported):
    takes = {"a": walk(), "b": mirrored(walk()), "c": walk(seed=1), "d": walk(seed=2)}
    corpus = imported(takes, test=["a"], validation=["b"])
    assert [take.name for take in corpus.takes if take.rows("test")] == ["a", "b"] and not import_warnings(corpus)


def test_a_t_pose_that_is_blended_out_is_dropped(imported):
    corpus = imported([bvh(seed=seed, gain=np.minimum(1, np.arange(60) / 5)) for seed in range(3)])
    assert [take.frames for take in corpus.takes] == [55] * 3 and "5 of walk_0" in said(corpus)


def test_collars_and_a_neck_at_one_point_become_the_neck(imported):
    body = {name: own for name, own in BODY.items() if name not in ("Neck", "Head")}
    for side in ("Left", "Right"):
        body |= {f"{side}Collar": ("Chest", (0, 9, 0)), f"{side}Arm": (f"{side}Collar", BODY[f"{side}Arm"][1])}
    body |= {"Neck": ("Chest", (0, 9, 0)), "Head": ("Neck", (0, 9, 0)), "HeadTop_End": ("Head", (0, 17, 0))}
    skeleton = imported([bvh(body, seed) for seed in range(3)]).spec.skeleton
    assert [skeleton.joints[skeleton.roles[role]] for role in ("thorax", "neck", "head")] == [
        "Neck",
        "Head",
        "HeadTop_End",
    ]


@pytest.mark.parametrize(
    ("names", "actions"),
    [
        (["dataset-1_bow_normal_1", "dataset-1_wave-left_normal_2"], ["bow", "wave-left"]),
        (["lab_run_1", "lab_walk_1"], ["run", "walk"]),
        (["walk_1", "walk_2_mirror"], ["walk"]),
        (["S1-kick-high", "S2-walk-fast"], ["kick", "walk"]),
    ],
)
def test_the_action_is_the_word_that_tells_takes_apart(imported, names, actions):
    assert imported({name: walk(120, seed) for seed, name in enumerate(names)}).actions == actions


def test_a_cmu_action_that_one_split_lacks_is_missing(tmp_path):
    for split, action in (("train", "walking"), ("train", "running"), ("test", "walking")):
        write_expmap(tmp_path / split / action / f"{action}_1.txt", swinging(10, 38))
    (note,) = read_dataset(tmp_path).notes
    assert "test/running" in note and "train/running" not in note and "will not compare" in note


@pytest.mark.parametrize(
    ("mistake", "words", "fix"),
    [
        (lambda motion: motion * 100, "--units", {"units": "cm"}),
        (lambda motion: motion[..., [0, 2, 1]] * np.float32([1, 1, -1]), "--up", {"up": "y"}),
        (lambda motion: motion * np.float32([-1, 1, 1]), "knees bend backwards", {"swap_sides": True}),
        (lambda motion: motion[:, [*range(8), 9, 8, *range(10, 17)]], "proportions are not human", None),
        (lambda motion: motion * np.linspace(0.4, 1.6, 60)[:, None, None], "keep changing length", None),
    ],
)
def test_each_check_names_a_fix_that_works(imported, mistake, words, fix):
    assert words in said(imported(walks(mistake), units="m", up="z")) and words not in said(imported(walks()))
    assert not fix or (words not in said(fixed := imported(walks(mistake), **fix)) and not import_warnings(fixed))


def test_a_tab_among_spaces_indents_by_one_level():
    assert parse_yaml("a:\n\tb: 1\n  c: 2", "") == {"a": {"b": 1, "c": 2}}
    assert parse_yaml("a:\n    b:\n\t\tc: 2", "") == {"a": {"b": {"c": 2}}}


@pytest.mark.slow
def test_a_plan_prints_in_an_ascii_locale(tiny_folder, workspace):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run(
        "sweep", "lcp-vae", "--data", tiny_folder, "--dry-run", workspace=workspace.parent / "ascii", env=ascii_only
    )
    assert done.code == 0 and "Estimated" in done.out, done.err


def test_a_corpus_is_the_same_when_its_frames_go_through_files(imported, monkeypatch, tmp_path):
    takes = [bvh(FLOOR, seed, travel=4) for seed in range(3)]
    in_memory = imported(takes, target_fps=20)
    monkeypatch.setattr(mapped, "BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(mapped, "BYTES_AT_ONCE", 1000)
    monkeypatch.setattr("raymotion.datasets.store.BYTES_IN_MEMORY", 0)
    save_corpus(imported(takes, target_fps=20), tmp_path / "corpus")
    corpus = load_corpus(tmp_path / "corpus")
    assert isinstance(corpus.positions.base, np.memmap) and corpus.fingerprint == in_memory.fingerprint
