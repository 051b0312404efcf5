"""Other ways to hold validation frames out of the training split, for data whose own validation split is small."""

from dataclasses import replace

from raymotion.data.corpus import Corpus, Take
from raymotion.data.windows import FEW_VALIDATION_WINDOWS, index_windows, scored_windows

FEWEST_PEOPLE = 3


def validation_folds(corpus: Corpus, count: int) -> list[Corpus]:
    """Make up to `count` corpora with the same frames and test split, and other validation splits.

    There are none if the corpus's own validation split is large enough. Like the test split, a fold holds out a
    person if that has new people, and otherwise stretches of the takes.
    """
    spec = corpus.spec
    if len(index_windows(corpus, "validation", spec.history)) >= FEW_VALIDATION_WINDOWS:
        return []
    people = sorted({take.person for take in corpus.takes if take.person and take.rows("train")})
    by_person = spec.has_new_subjects and len(people) >= FEWEST_PEOPLE
    folds = []
    for fold in range(count):
        takes = _without_person(corpus, people[fold % len(people)]) if by_person else _without_beginnings(corpus, fold)
        other = replace(corpus, takes=tuple(takes))
        if len(scored_windows(other, "validation")) and len(index_windows(other, "train", spec.window)):
            folds.append(other)
    return folds


def _without_person(corpus: Corpus, person: str) -> list[Take]:
    takes = []
    for take in corpus.takes:
        if take.held_out_for == "test":
            takes.append(take)
        else:
            takes.append(take.replace({"train_frames": 0 if take.person == person else take.frames}))
    return takes


def _without_beginnings(corpus: Corpus, fold: int) -> list[Take]:
    """Hold out the beginning of every second take. A stretch from its middle would leave too little on either side."""
    spec = corpus.spec
    takes = []
    long_enough = 0
    for take in corpus.takes:
        if take.held_out_for == "test":
            takes.append(take)
            continue
        stretch = max(spec.window + 3 * spec.history, take.frames // 4)
        rest = take.frames - stretch
        long_enough += rest >= spec.window
        if rest >= spec.window and long_enough % 2 != fold % 2:
            takes.append(take.replace({"frames": stretch, "train_frames": 0}))
            takes.append(take.replace({"start": take.start + stretch, "frames": rest, "train_frames": rest}))
        else:
            takes.append(take.replace({"train_frames": take.frames}))
    return takes
