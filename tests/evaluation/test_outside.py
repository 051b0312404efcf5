"""Other people's predictions: every file here holds the true futures, or says what is wrong with it."""

import numpy as np
import pytest
import torch

import raymotion
from raymotion import InputError
from raymotion.data.windows import scored_windows
from raymotion.evaluation.evaluator import CPU
from raymotion.methods.model import Model, Provenance
from tests.support.training import method_for


@pytest.fixture(scope="module")
def whole(tiny):
    """`[N, 2, H+T, J, 3]`."""
    return tiny.clips(scored_windows(tiny, "test").start, 18)[:, None].repeat(2, 1)


@pytest.fixture
def evaluate(tiny, tmp_path):
    def run(content, corpus=tiny, save=np.savez, **options):
        path = tmp_path / ("futures.npz" if isinstance(content, dict) else "futures.npy")
        save(path, **content) if isinstance(content, dict) else np.save(path, content)
        return raymotion.evaluate(None, corpus, predictions=path, metrics=["ade"], workspace=tmp_path, **options)

    return run


def flat(motions):
    return motions.reshape(*motions.shape[:-2], -1)


def shuffled(motions):
    return motions[np.random.default_rng(0).permutation(len(motions))]


def y_up(motions):
    return motions[..., [0, 2, 1]] * np.float32([1, 1, -1])


LAYOUTS = {
    "plain": lambda whole: whole[:, :, 6:],
    "flat": lambda whole: flat(whole[:, :, 6:]),
    "no root": lambda whole: whole[:, :, 6:, 1:],
    "flat, no root, samples first": lambda whole: flat(whole[:, :, 6:, 1:]).swapaxes(0, 1),
    "one sample": lambda whole: whole[:, 0, 6:],
    "one flat sample": lambda whole: flat(whole[:, 0, 6:]),
    "history included, shuffled": shuffled,
    "a model's own history included": lambda whole: np.concatenate([whole[:, :, :6] * 1.05, whole[:, :, 6:]], axis=2),
    "archive": lambda whole: {"output": whole[:, :, 6:], "gt": whole[:, 0, 6:] * 2},
    "shuffled, with history": lambda whole: {"pred": shuffled(whole)[:, :, 6:], "history": shuffled(whole)[:, 0, :6]},
    "a short, flat history in half precision": lambda whole: {
        "pred": shuffled(whole)[:, :, 6:],
        "history": flat(shuffled(whole)[:, 0, 4:6, 1:]).astype(np.float16),
    },
    "a history that travels": lambda whole: {"future": whole[::-1, 0, 6:], "history": whole[::-1, 0, :6] + 3},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_truth_scores_zero_in_any_layout(evaluate, whole, name, caplog):
    assert evaluate(LAYOUTS[name](whole), save=np.savez_compressed).metrics["ade"] == 0 and not caplog.messages


@pytest.mark.parametrize("saved", [lambda truth: truth * 1000, y_up, lambda truth: y_up(truth) * 100])
def test_predictions_in_other_units_and_axes_are_converted(evaluate, whole, saved, caplog):
    for content in (saved(whole[:, :, 6:]), {"pred": saved(whole[::-1, :, 6:]), "history": saved(whole[::-1, 0, :6])}):
        result = evaluate(content)
        assert result.metrics["ade"] == pytest.approx(0, abs=1e-5) and not result.warnings
    assert "were converted from" in caplog.text


@pytest.mark.parametrize(
    "mistake",
    [shuffled, lambda truth: np.concatenate([truth[:20][::-1], truth[20:]]), lambda truth: shuffled(y_up(truth)) * 100],
)
def test_predictions_in_another_order_are_refused(evaluate, whole, mistake):
    with pytest.raises(InputError, match="order of the windows"):
        evaluate(mistake(whole[:, :, 6:]))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [(lambda truth: truth[..., [0, *range(16, 0, -1)], :], "order of the joints"), (lambda truth: truth / 2, "scale")],
)
def test_a_warning_names_why_predictions_do_not_continue_their_histories(evaluate, whole, mistake, cause, caplog):
    result = evaluate(mistake(whole[:, :, 6:]))
    assert result.warnings == caplog.messages and cause in result.warnings[0]
    assert result.variant == "does not continue the histories"


@pytest.mark.parametrize("data", ["tiny", "flat", "humaneva"])
def test_a_poor_model_gets_no_warning_and_shuffled_truth_is_refused(evaluate, data, request, caplog):
    corpus = request.getfixturevalue(data)
    clips = corpus.clips(scored_windows(corpus, "test").start + corpus.spec.history - 1, corpus.spec.horizon + 1)
    still = clips[:, :1].repeat(corpus.spec.horizon, 1)
    noisy = still + np.random.default_rng(0).normal(0, 0.3, still.shape) * still.std(0)
    caplog.clear()
    for each in (still, noisy, clips[:, 1:]):
        evaluate(each, corpus)
    assert not caplog.messages
    if data == "humaneva":  # Another take's real future begins near the history, and now and then nearer another's.
        (method := method_for("nearest-neighbour", corpus)).fit(corpus, "train")
        history = corpus.clips(scored_windows(corpus, "test").start, corpus.spec.history)
        assert not evaluate(method.sample(torch.tensor(history), 5).numpy(), corpus).warnings
    with pytest.raises(InputError, match="order of the windows"):
        evaluate(shuffled(clips[:, 1:]), corpus)


def test_missing_windows_are_named(evaluate, whole, tiny, caplog):
    take = tiny.takes[scored_windows(tiny, "test").take[1]]
    with pytest.raises(InputError, match=rf"lacks 1 of the {len(whole)} .*: 1 \(.*{take.name}, from frame 6\)"):
        evaluate(np.delete(whole, 1, axis=0))
    assert evaluate(np.concatenate([whole[:3] * 2, whole])).metrics["ade"] == 0 and "3 more windows" in caplog.text


def test_an_ambiguous_shape_or_archive_offers_a_flag(evaluate, whole, caplog):
    truth = whole[:, :1, 6:]
    square = truth.repeat(len(truth), 1).swapaxes(0, 1)
    with pytest.raises(InputError, match=r"ambiguous.*--layout KNT"):
        evaluate(square, samples=2)
    assert evaluate(square, samples=2, layout="KNT").metrics["ade"] == 0
    assert evaluate(truth.transpose(2, 0, 1, 3, 4), layout="t,n,k").metrics["ade"] == 0
    with pytest.raises(InputError, match=r"holds a, b\. .* --key"):
        evaluate({"a": truth * 2, "b": truth})
    assert evaluate({"a": truth * 2, "b": truth}, key="b").metrics["ade"] == 0
    with pytest.raises(InputError, match="--layout NNT"):
        evaluate(truth, layout="NNT")


def test_an_archive_is_never_unpickled_and_leaves_nothing_behind(evaluate, tmp_path):
    with pytest.raises(InputError, match=r"'pred' in .*futures\.npz"):
        evaluate({"pred": np.array([eval], dtype=object)})
    assert [path.name for path in tmp_path.iterdir() if path.name != "stages"] == ["futures.npz"]


def test_rotations_are_matched_by_their_history_too(evaluate, turning):
    clips = shuffled(turning.clips(scored_windows(turning, "test").start, turning.spec.window, rotations=True))
    history, future = np.split(clips, [turning.spec.history], axis=1)
    result = evaluate({"pred": future, "history_rotations": history}, turning)
    assert result.metrics["ade"] == pytest.approx(0, abs=1e-5) and "continue" not in result.variant


@pytest.mark.parametrize("stored_bones", [True, False])
def test_sampling_finds_the_units_with_or_without_stored_bones_and_warns_of_others(tiny, whole, stored_bones, caplog):
    provenance = Provenance.of(tiny, "train", 0).model_copy(update={} if stored_bones else {"bone_lengths": ()})
    model, history = Model("zero-velocity", method_for("zero-velocity", tiny), provenance, CPU), whole[:, 0, :6]
    assert [model.coordinates(history * size).units for size in (0.8, 1000)] == [1, 0.001]
    caplog.clear()
    model.sample(history[:, :, [0, *range(16, 0, -1)]] * 0.7, k=1, up="z")
    assert ("proportions" in caplog.text) == stored_bones
