"""AMASS, on synthetic files in its layouts."""

import tarfile

import numpy as np
import pytest
import torch
from scipy.linalg import expm

from raymotion import InputError
from raymotion.data.neighbours import NeighbourIndex, NeighbourRule
from raymotion.data.windows import scored_windows, training_windows
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.datasets.readers import amass
from raymotion.evaluation.multimodal import MultimodalFutures
from tests.support.captures import write_amass_take, write_body_models

PARENTS = [-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19]
TAKES = {
    "BioMotionLab_NTroje/rub001/jog_poses.npz": {"frames": 400, "rate": 120},
    "KIT/3/walk_poses.npz": {"frames": 400, "rate": 100, "gender": "female"},
    "KIT/3/run_poses.npz": {"frames": 400, "rate": 150},
    "MPI_HDM05/bk/a_poses.npz": {"frames": 200},
    "SSM_synced/2016/dance_poses.npz": {"frames": 420, "gender": np.bytes_("female")},
    "SSM_synced/2016/skipped_poses.npz": {"frames": 420, "gender": np.bytes_("male")},
    "GRAB/s1/lift_stageii.npz": {"frames": 419, "newer": True},
    "GRAB/s1/smplx_stageii.npz": {"frames": 419, "newer": True, "values": 165},
    "CNRS/1/other_poses.npz": {"frames": 200},
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = write_body_models(tmp_path_factory.mktemp("home"))
    for seed, (name, options) in enumerate(TAKES.items()):
        write_amass_take(home / "amass" / name, seed=seed, **options)
    np.savez(home / "amass/GRAB/s1/male_stagei.npz", betas=np.zeros(16))
    return home


def imported(path, home):
    return assemble(read_dataset(path, options={"body_models": home}), "")


def test_joints_follow_the_literal_kinematics(home):
    take, model = np.load(home / "amass/KIT/3/walk_poses.npz"), np.load(home / "smplh/female/model.npz")
    rest = model["J_regressor"] @ (model["v_template"] + model["shapedirs"][..., :16] @ take["betas"])
    turned, places = [], []
    for joint, parent in enumerate(PARENTS):
        local = expm(np.cross(np.eye(3), take["poses"][14, 3 * joint : 3 * joint + 3]))
        turned.append(turned[parent] @ local if joint else local)
        places.append(places[parent] + turned[parent] @ (rest[joint] - rest[parent]) if joint else take["trans"][14])
    corpus = imported(home / "amass", home)
    (start,) = [each.start for each in corpus.takes if each.name == "walk"]
    np.testing.assert_allclose(corpus.positions[start + 7], np.array(places) - places[0], atol=1e-5)
    assert corpus.spec.skeleton.parts["left_leg"] == (1, 4, 7, 10) and corpus.spec.skeleton.roles["right_wrist"] == 21


def test_the_benchmarks_rates_splits_windows_and_classes(home, monkeypatch):
    corpus = imported(home / "amass", home)
    frames = {take.name: take.frames for take in corpus.takes}
    assert frames == {"jog": 200, "walk": 200, "run": 200, "a": 200, "dance": 420, "lift": 419}
    assert [take.action for take in corpus.takes if take.rows("validation")] == ["HDM05"]
    windows = scored_windows(corpus, "test")
    firsts = [start + 30 - corpus.takes[take].start for take, start in zip(windows.take, windows.start, strict=True)]
    assert (firsts, list(windows.actions(corpus))) == ([180, 180, 300], ["GRAB", "SSM", "SSM"])
    assert len(set(training_windows(corpus).weight)) == 1
    notes = " ".join(corpus.notes)
    assert all(words in notes for words in ("GRAB 1 of 4116", "all of ACCAD", "frame rate", "SMPL+H G", "neither male"))

    last = corpus.positions[training_windows(corpus).start + 29]
    gaps, multimodal = (
        np.linalg.norm(last - last[0], axis=(1, 2)),
        MultimodalFutures(corpus, training_windows(corpus), False, "cpu"),
    )
    assert list(multimodal.members(0)) == list(np.flatnonzero(gaps < 0.4)) != list(np.flatnonzero(gaps < 0.5))
    monkeypatch.setattr(amass, "TEST_WINDOWS", {"GRAB": 1, "SSM": 2})
    assert "published number of windows" in imported(home / "amass", home).notes[-1]


def test_archives_give_what_their_folders_do(home, tmp_path, load):
    for folder in (home / "amass").iterdir():
        with tarfile.open(tmp_path / f"{folder.name}.tar.bz2", "w:bz2", compresslevel=1) as archive:
            archive.add(folder, folder.name)
    assert imported(tmp_path, home).fingerprint == imported(home / "amass", home).fingerprint
    assert imported(tmp_path / "KIT.tar.bz2", home).actions == imported(home / "amass/KIT", home).actions == ["KIT"]
    with pytest.raises(InputError, match="--body-models"):
        load(tmp_path)
    with pytest.raises(InputError, match=r"model\.npz is missing"):
        imported(tmp_path, tmp_path)
    (archive := tmp_path / "KIT.tar.bz2").write_bytes(archive.read_bytes()[:-5000])
    with pytest.raises(InputError, match=r"KIT\.tar\.bz2 is a truncated"):
        imported(archive, home)


def test_a_large_corpus_has_the_same_neighbours_without_a_table_of_its_frames(tiny, monkeypatch):
    def drawn():
        index = NeighbourIndex(tiny, "train", NeighbourRule(stride=3), torch.tensor(tiny.positions))
        return index.draw(training_windows(tiny)[::50], np.random.default_rng(0))

    futures, filled = drawn()
    monkeypatch.setattr("raymotion.data.neighbours.BYTES_IN_MEMORY", 0)
    assert filled.any() and np.allclose(drawn()[0], futures, atol=1e-5)


def test_takes_outside_the_sets_are_the_users_own_data_at_their_true_rate(home, tmp_path, load):
    for seed, name in enumerate(("walk_1", "walk_2", "run_1")):
        write_amass_take(tmp_path / "mine" / f"{name}_poses.npz", 401, rate=100, seed=seed)
    (tmp_path / "mine" / "skeleton.yaml").write_text(f"body_models: {home}")
    corpus = load(tmp_path / "mine")
    assert (corpus.spec.benchmark, corpus.actions) == (None, ["run", "walk"])
    assert [take.frames for take in corpus.takes] == [241] * 3
