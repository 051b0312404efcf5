import json
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raymotion import InputError
from raymotion.data.skeleton import H36M, HUMANEVA
from raymotion.data.windows import scored_windows, training_windows
from raymotion.datasets import demo
from raymotion.datasets.importing.assembly import assemble
from raymotion.datasets.readers.benchmarks import HUMANEVA_SPEC
from raymotion.datasets.recordings import CleanDataset, Recording
from raymotion.datasets.store import load_corpus


def corpus_of(*takes):
    """Each take is (subject, action, split, frames)."""
    rng = np.random.default_rng(0)
    recordings = [
        Recording(subject, f"{action} {number}", action, split, rng.normal(size=(frames, 15, 3)))
        for number, (subject, action, split, frames) in enumerate(takes)
    ]
    return assemble(CleanDataset("made", HUMANEVA_SPEC, recordings), "made")


def test_skeleton_parts_follow_the_roles():
    assert H36M.part("legs") == (1, 2, 3, 4, 5, 6)
    assert H36M.part("torso") == (7, 8, 9, 10)
    assert HUMANEVA.part("lower") == (8, 9, 10, 11, 12, 13)
    assert HUMANEVA.part("upper") == (1, 2, 3, 4, 5, 6, 7, 14)


def test_bones_rebuild_the_pose(tiny):
    pose = tiny.positions[100]
    directions, lengths = H36M.bones(pose)
    np.testing.assert_allclose(directions.ravel() @ H36M.pose_matrix(lengths), pose.ravel(), atol=1e-6)


def test_a_stored_corpus_is_the_same_corpus(tiny, tiny_folder):
    loaded = load_corpus(tiny_folder)
    np.testing.assert_array_equal(loaded.positions, tiny.positions)
    assert (loaded.takes, loaded.spec, loaded.synthetic) == (tiny.takes, tiny.spec, True)


def test_the_fingerprint_follows_frames_and_splits_but_not_the_name(tiny):
    assert replace(tiny, name="other").fingerprint == tiny.fingerprint
    assert replace(tiny, positions=tiny.positions * 1.01).fingerprint != tiny.fingerprint
    resplit = (tiny.takes[0].replace({"train_frames": 30}), *tiny.takes[1:])
    assert replace(tiny, takes=resplit).fingerprint != tiny.fingerprint


def test_a_newer_or_damaged_corpus_is_refused(tiny_folder, tmp_path):
    folder = shutil.copytree(tiny_folder, tmp_path / "copy")
    (folder / "positions.npy").write_bytes((folder / "positions.npy").read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged corpus"):
        load_corpus(folder)
    (folder / "corpus.json").write_text(json.dumps({"format": "raymotion-corpus", "version": 99}))
    with pytest.raises(InputError, match="Upgrade raymotion"):
        load_corpus(folder)


take_descriptions = st.tuples(
    st.sampled_from("AB"), st.sampled_from(["walk", "box"]), st.sampled_from(["train", "test"]), st.integers(76, 500)
)


@given(st.lists(take_descriptions, min_size=1, max_size=8))
def test_splits_share_no_frame_and_their_windows_stay_inside(takes):
    corpus = corpus_of(*takes)
    rows = {split: set(corpus.rows(split)) for split in ("train", "validation", "test")}
    assert sum(map(len, rows.values())) == len(set().union(*rows.values())) == len(corpus.positions)
    assert set(corpus.rows("full")) == rows["train"] | rows["validation"]
    for split, own in rows.items():
        windows = scored_windows(corpus, split)
        for take, start in zip(windows.take, windows.start, strict=True):
            assert set(range(start, start + 75)) <= own & set(corpus.takes[take].rows(split))


def test_test_windows_start_where_the_benchmark_starts_them():
    corpus = corpus_of(("A", "walk", "test", 105), ("A", "walk", "test", 106))
    assert scored_windows(corpus, "test").start.tolist() == [0, 15, 105, 120, 135]


def test_draws_choose_subject_then_take_then_start_uniformly():
    corpus = corpus_of(("A", "walk", "train", 80), ("B", "box", "train", 76), ("B", "walk", "train", 200))
    drawn = training_windows(corpus).draw(40_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(drawn.take) / 40_000, [0.5, 0.25, 0.25], atol=0.01)
    starts = Counter(drawn.start[drawn.take == 0])
    assert sorted(starts) == list(range(6))
    assert max(starts.values()) < 1.1 * min(starts.values())


def test_nan_frames_split_a_take_and_are_reported():
    positions = np.random.default_rng(0).normal(size=(300, 15, 3))
    positions[100:110, 3, 1] = positions[280] = np.nan
    corpus = assemble(CleanDataset("made", HUMANEVA_SPEC, [Recording("S1", "Jog 1", "Jog", "test", positions)]), "made")
    assert [(take.name, take.frames) for take in corpus.takes] == [("Jog 1 [0:100]", 100), ("Jog 1 [110:280]", 170)]
    assert np.isfinite(corpus.positions).all()
    assert "NaN" in corpus.notes[0] and "S1/Jog 1" in corpus.notes[0]
    assert "Jog 1 [281:300]" in corpus.notes[1]


def test_only_short_takes_is_an_error():
    with pytest.raises(InputError, match=r"made: no take is long enough.*76 frames"):
        corpus_of(("A", "walk", "train", 40))


def test_demo_is_seeded_rigid_and_branches():
    first, second = (assemble(demo.generate(takes_per_action=1, frames=400), "demo") for _ in range(2))
    assert first.fingerprint == second.fingerprint and first.synthetic
    for take in first.takes:
        assert H36M.bones(first.positions[take.start : take.start + take.frames])[1].std(axis=0).max() < 1e-5
    clips = first.clips(scored_windows(first, "train").start, 125).reshape(-1, 125, 51)
    past_gap = np.linalg.norm(clips[:, None, [0, 24]] - clips[None, :, [0, 24]], axis=-1).max(-1)
    future_gap = np.linalg.norm(clips[:, None, -1] - clips[None, :, -1], axis=-1)
    assert ((past_gap < 0.25) & (future_gap > 1.0)).sum() > 20
