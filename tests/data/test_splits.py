"""No held-out frame or person reaches training, whatever the files are called."""

import numpy as np
import pytest
import yaml

import raymotion
from raymotion import InputError
from raymotion.data.rig import TO_Z_UP
from raymotion.datasets.importing.pipeline import read_dataset
from tests.support import captures
from tests.support.captures import BODY, NAMES, walk

SKELETON = {"joints": NAMES, "parents": [parent or -1 for parent, _ in BODY.values()], "fps": 30}
ACTIONS = ("walk", "run", "kick")


@pytest.fixture
def imported(tmp_path_factory):
    def read(takes, **keys):
        folder = tmp_path_factory.mktemp("takes")
        (folder / "skeleton.yaml").write_text(yaml.safe_dump(SKELETON | keys))
        takes = takes if isinstance(takes, dict) else {name: walk(90, seed) for seed, name in enumerate(takes)}
        for name, take in takes.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            np.save(folder / f"{name}.npy", take)
        return raymotion.load_data(folder, workspace=tmp_path_factory.mktemp("results"))

    return read


def named(corpus, split):
    """Each take of a split, without the range of a piece."""
    return {f"{take.subject} {take.name.partition(' [')[0]}" for take in corpus.takes if take.rows(split)}


def numbers(corpus, split):
    return sorted({int(name.rpartition("_")[2]) for name in named(corpus, split)})


@pytest.mark.parametrize(
    "places",
    [
        ("training/", "validation/", "testing/"),
        ("Train_Set/", "Valid/", "TestSet/"),
        ("1-train/", "2-dev/", "3-eval/"),
        ("lab_train/", "lab_val/", "lab_test/"),
        ("train_", "val_", "test_"),
    ],
)
def test_words_for_the_splits_are_the_splits(imported, places):
    corpus = imported([f"{places[(number > 3) + (number > 5)]}walk_{number}" for number in range(8)])
    assert [numbers(corpus, split) for split in ("train", "validation", "test")] == [[0, 1, 2, 3], [4, 5], [6, 7]]
    assert corpus.actions == ["walk"]


def test_a_word_that_every_take_has_is_no_split(imported):
    assert numbers(imported([f"balance_test_{number}" for number in range(5)]), "train") == [0, 1, 2]


@pytest.mark.parametrize(
    ("pattern", "people"),
    [
        ("{action}/{person}_01", ["S1", "S2", "S3", "S4", "S5"]),
        ("{person}_{action}_01", ["alice", "bob", "carol", "xiomara", "zdenek"]),
        ("{action}_{person}", ["sub-01", "sub-02", "sub-03"]),
        ("{action}/{person}01", ["Anna", "Kenji"]),
        ("{person}/day{day}/{action}", ["qa", "qb", "qc", "qd"]),
        ("{person}/S{day}_{action}", ["anna", "bruno", "chen"]),
    ],
)
def test_people_are_held_out_wherever_the_paths_show_them(imported, pattern, people):
    corpus = imported([pattern.format(person=p, action=a, day=n) for p in people for n, a in enumerate(ACTIONS)])
    assert {take.subject for take in corpus.takes if take.rows("test")} == {people[-1]}
    assert {take.subject for take in corpus.takes if take.rows("full")} == set(people[:-1])
    assert corpus.actions == sorted(ACTIONS) and corpus.spec.has_new_subjects


@pytest.mark.parametrize(
    ("sizes", "how"), [((0.9, 0.95, 1, 1.05), "by person: qd"), ((1, 1, 1, 1), "by take, because")]
)
def test_unknown_words_are_people_only_if_the_bones_go_with_them(imported, sizes, how):
    takes = {
        f"{action}_q{letter}_1": size * walk(90, 3 * person + number)
        for person, (letter, size) in enumerate(zip("abcd", sizes, strict=True))
        for number, action in enumerate(ACTIONS)
    }
    assert f"No test split was given, so it is made {how}" in " ".join(imported(takes).notes)


@pytest.mark.parametrize("frames", [120, 50], ids=["cut in two", "too short then"])
def test_a_lost_frame_moves_no_other_take(imported, frames):
    takes = {f"{ACTIONS[number % 3]}_{number}": walk(frames, number) for number in range(12)}
    whole = imported(takes)
    takes["run_4"][frames // 2] = np.nan
    cut = imported(takes)
    for split in ("train", "validation", "test"):
        assert set(numbers(cut, split)) - {4} == set(numbers(whole, split)) - {4}
    assert not cut.spec.has_new_subjects


COPIES = {
    "trimmed": lambda motion: motion[1:],
    "a part, rounded to millimetres": lambda motion: motion[37:70].round(3),
    "turned and moved": lambda motion: motion[5:-9, :, [1, 0, 2]] * np.float32([-1, 1, 1]) + 2,
    "with a lost frame": lambda motion: np.where(np.arange(85)[:, None, None] == 60, np.nan, motion[5:]),
}


@pytest.mark.parametrize("kind", COPIES)
def test_takes_that_share_frames_share_a_split(imported, kind):
    takes = {f"a_{number}": walk(90, number) for number in range(10)}
    takes |= {f"edit{9 - number}x_{number}": COPIES[kind](walk(90, number)) for number in range(10)}
    corpus = imported(takes, history=4, horizon=8)
    by_split = [numbers(corpus, split) for split in ("train", "validation", "test")]
    assert sorted(number for own in by_split for number in own) == list(range(10))
    assert [len(own) for own in by_split] == [6, 2, 2] and len(named(corpus, "test")) == 4


def test_a_copy_of_a_take_whose_end_is_held_out_is_left_out_and_overlapping_clips_are_refused(imported):
    long = walk(400)
    assert {take.subject for take in imported({"a": long, "b": long[200:]}).takes} == {"a"}
    with pytest.raises(InputError, match="overlaps"):
        imported({f"clip_{start}": long[start : start + 90] for start in range(0, 300, 30)})


def test_arrays_in_other_units_and_axes_are_read_right_by_default(imported):
    takes = {f"walk_{seed}": walk(90, seed) for seed in range(3)}
    other = imported({name: 1000 * take @ TO_Z_UP["y"] for name, take in takes.items()})
    np.testing.assert_allclose(other.positions, imported(takes).positions, atol=1e-5)


def test_a_take_is_cut_where_it_jumps_unless_that_is_turned_off(imported):
    joined = np.concatenate([walk(), walk()[..., [1, 0, 2]] * np.float32([-1, 1, 1])])
    takes = {"a": joined, "b": walk(seed=1), "c": walk(seed=2)}
    assert [take.frames for take in imported(takes).takes] == [60] * 4
    assert [take.frames for take in imported(takes, cut_jumps=False).takes] == [120, 60, 60]


@pytest.mark.parametrize("digits", [2, 4])
@pytest.mark.parametrize("fps", [30, 75, 100])
def test_rows_that_only_the_time_column_misses_are_a_gap(tmp_path, fps, digits):
    head = captures.trc(walk(200)).replace("30\t30\t200", f"{fps}\t{fps}\t150").split("\n")[:6]
    rows = captures.rows(1000 * captures.y_up(walk(200)), "\t").splitlines()
    kept = [*range(60), *range(110, 200)]
    lines = [f"{number + 1}\t{frame / fps:.{digits}f}\t{rows[frame]}" for number, frame in enumerate(kept)]
    (tmp_path / "a.trc").write_text("\n".join(head + lines))
    seen = np.isfinite(read_dataset(tmp_path).recordings[0].positions).all((1, 2))
    assert np.diff(np.flatnonzero(np.diff(seen, prepend=False, append=False)))[::2].tolist() == [60, 90]
