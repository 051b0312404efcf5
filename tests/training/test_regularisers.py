"""Augmentation and weight averaging."""

from dataclasses import fields

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from raymotion import InputError
from raymotion.data.augmentation import Augmentation, RandomSpeed, mirror_order, transformed
from raymotion.data.skeleton import H36M, HUMANEVA, Skeleton
from raymotion.data.windows import training_windows
from raymotion.methods.registry import METHODS, make_recipe
from raymotion.training.distributed import ProcessGroup
from raymotion.training.ema import ExponentialMovingAverage
from raymotion.training.loader import augmentation_of
from raymotion.training.trainer import Trainer
from tests.support.training import CPU, SMALL_PRIOR, Epochs, batch_for, loader_for, method_for, train_in

SMALL = {"epochs": 3, "samples_per_epoch": 32, "batch_size": 4, "width": 8, "k": 2, **SMALL_PRIOR}


def headings(poses):
    across = poses[..., H36M.roles["left_hip"], :] - poses[..., H36M.roles["right_hip"], :]
    return across[..., 0] + 1j * across[..., 1]


@pytest.mark.parametrize("skeleton", [H36M, HUMANEVA])
def test_counterparts_have_the_other_sides_name(skeleton):
    sides = {"left": "right", "right": "left"}
    expected = ["_".join(sides.get(word, word) for word in name.split("_")) for name in skeleton.joints]
    assert [skeleton.joints[joint] for joint in mirror_order(skeleton)] == expected


def test_joints_without_a_role_are_mirrored_too_and_a_lopsided_skeleton_is_refused():
    joints = ("root", "l_socket", "l_hip", "l_toe", "r_socket", "r_hip", "r_toe", "tail")
    roles = {"pelvis": 0, "left_hip": 2, "right_hip": 5}
    assert mirror_order(Skeleton.from_roles("even", joints, (-1, 0, 1, 2, 0, 4, 5, 0), roles)) == [
        0,
        4,
        5,
        6,
        1,
        2,
        3,
        7,
    ]
    with pytest.raises(InputError, match="two sides alike"):
        mirror_order(Skeleton.from_roles("odd", joints, (-1, 0, 1, 2, 0, 4, 5, 6), roles))


def augmented(clips, degrees, mirror, jitter=0):
    clips = torch.from_numpy(clips)
    maps = Augmentation(H36M, degrees, mirror, jitter, clips.device).draw(clips[:, 1], np.random.default_rng(0))
    return transformed(clips, maps).numpy()


def test_a_turn_is_rigid_upright_and_within_its_bound(tiny):
    clips = tiny.clips(np.arange(200), 4)
    turned = augmented(clips, 15, 0)
    turns = headings(turned) / headings(clips)
    plane = [motion[..., 0] + 1j * motion[..., 1] for motion in (clips, turned)]
    np.testing.assert_allclose(plane[1], plane[0] * turns[:, :1, None], atol=1e-5)
    np.testing.assert_array_equal(turned[..., 2], clips[..., 2])
    degrees = np.angle(turns, deg=True)
    assert -15.01 < degrees.min() < -14 and 14 < degrees.max() < 15.01


def test_a_mirror_swaps_the_sides_and_keeps_the_heading(tiny):
    clips, order = tiny.clips(np.arange(0, 200, 9), 4), mirror_order(H36M)
    mirrored = augmented(clips, 0, 1)
    np.testing.assert_allclose(headings(mirrored[:, 1]), headings(clips[:, 1]), atol=1e-5)
    normal = headings(clips[:, 1]) / abs(headings(clips[:, 1]))
    normal = np.stack([normal.real, normal.imag, 0 * normal.real], -1)[:, None, None]
    np.testing.assert_allclose(
        mirrored, (clips - 2 * (clips * normal).sum(-1, keepdims=True) * normal)[:, :, order], atol=1e-5
    )


def test_jitter_turns_every_bone_a_little_and_keeps_its_length(tiny):
    clips = tiny.clips(np.arange(200), 4)
    jittered = augmented(clips, 0, 0, 3)
    (before, lengths), (after, new_lengths) = H36M.bones(clips), H36M.bones(jittered)
    np.testing.assert_allclose(new_lengths, lengths, atol=1e-5)
    # Two turns of 3°, of which a third is about the bone's own axis.
    degrees = np.degrees(np.linalg.norm(after - before, axis=-1))
    assert np.sqrt(np.square(degrees).mean()) == pytest.approx(3 * np.sqrt(2 * 2 / 3), rel=0.05)
    assert not jittered[:, :, 0].any()


def test_a_tempo_is_steady_within_its_bounds_and_reads_only_the_training_frames_of_its_take(humaneva):
    rows = np.arange(len(humaneva.positions), dtype=np.float32)
    clock, frames = humaneva, torch.from_numpy(rows[:, None, None])
    windows, history = training_windows(clock), clock.spec.history
    times = RandomSpeed(clock, "train", 0.25).clips(frames, windows, np.random.default_rng(0))[:, :, 0, 0].numpy()
    np.testing.assert_array_equal(times[:, history - 1], windows.start + history - 1)
    assert np.ptp(np.diff(times), axis=1).max() < 0.01
    logs = np.log(np.diff(times).mean(1))
    assert -0.2501 < logs.min() < -0.24 and 0.24 < logs.max() < 0.2501
    for take, own in zip(windows.take, times, strict=True):
        allowed = clock.takes[take].rows("train")
        assert allowed[0] <= own.min() and own.max() <= allowed[-1]


def test_a_tempo_suits_rotations_and_2d_joints(turning, flat):
    for corpus in (turning, flat):
        plain, retimed = (batch_for(method_for("lcp-vae", corpus, speed=speed), corpus)[1] for speed in (0, 0.5))
        torch.testing.assert_close(retimed.history[:, -1], plain.history[:, -1])
        assert not torch.allclose(retimed.future, plain.future, atol=1e-3)
        if corpus is turning:
            torch.testing.assert_close(retimed.future.norm(dim=-1), plain.future.norm(dim=-1))


@pytest.mark.parametrize("balanced", [True, False])
def test_windows_are_drawn_by_subject_and_take_or_all_alike(humaneva, balanced):
    method, windows = method_for("cvae", humaneva, balanced=balanced), training_windows(humaneva)
    batch = loader_for(method, method.stages()[0], humaneva).next_batch(3000, 0, np.random.default_rng(0))
    actions = np.searchsorted(humaneva.actions, windows.actions(humaneva))
    expected = np.bincount(actions, windows.weight if balanced else np.full(len(windows), 1 / len(windows)))
    np.testing.assert_allclose(np.bincount(batch.action) / 3000, expected, atol=0.025)


def test_a_window_and_its_neighbours_move_together(tiny):
    plain, moved = (
        batch_for(method_for("gsps", tiny, **changes), tiny)[1] for changes in ({}, {"rotation": 90, "mirror": 0.5})
    )
    assert plain.neighbour_mask.any() and not torch.allclose(plain.future, moved.future, atol=0.01)
    for field in fields(plain)[:2]:
        gaps = [
            (b.neighbours[:, :, -1] - getattr(b, field.name)[:, None, -1]).norm(dim=(-1, -2)) for b in (plain, moved)
        ]
        torch.testing.assert_close(*gaps)


def test_data_without_3d_positions_is_refused(flat, turning):
    for corpus in (flat, turning):
        with pytest.raises(InputError, match="need 3D positions"):
            augmentation_of(method_for("lcp-vae", corpus, rotation=5).stages()[0], corpus.spec, torch.device("cpu"))


@pytest.mark.parametrize("name", [name for name in METHODS if name != "anchors"])
def test_the_paper_budget_has_none_of_them(tiny, name):
    recipe = make_recipe(name, "paper", tiny.spec).flat()
    values = [value for field, value in recipe.items() if field.endswith(("rotation", "mirror", "ema_decay"))]
    assert len(values) >= 3 and not any(values)


def test_the_average_has_the_mean_age_asked_for_and_leaves_the_module_as_it_was():
    layer = torch.nn.BatchNorm1d(1).requires_grad_(False)
    average = ExponentialMovingAverage(layer, decay=5 / 6)
    for step in range(1, 201):
        layer.weight.fill_(step), layer.running_mean.fill_(-step)
        average.go_to(step - 1)
        average.update()
    with average.applied():
        assert (layer.weight.item(), layer.running_mean.item()) == pytest.approx((195, -195))
    assert layer.weight.item() == 200


def test_the_saved_model_is_the_average_and_survives_an_interruption(tiny, tmp_path, workspace):
    def weights(name, *callbacks, **changes):
        recipe = make_recipe("gsps", "quick", tiny.spec, SMALL | {"rotation": 20, "mirror": 0.5} | changes)
        for callback in (*callbacks, None):
            train_in(tmp_path / name, "gsps", recipe, tiny, workspace / "stages", callback)
        return load_file(tmp_path / name / "model" / "weights.safetensors")

    whole = weights("whole", ema_decay=0.9)
    torch.testing.assert_close(weights("paused", Epochs(("generator", 2)), ema_decay=0.9), whole, rtol=0, atol=0)
    assert not torch.equal(weights("last")["generators.0.bias"], whole["generators.0.bias"])


def test_averaging_does_not_change_the_course_of_training(tiny):
    curves = []
    for decay in (0, 0.9):
        method = method_for("gsps", tiny, **SMALL, ema_decay=decay)
        stage = method.stages()[-1]
        trainer = Trainer(stage, loader_for(method, stage, tiny), ProcessGroup(CPU), 0)
        for _ in range(2):
            with trainer.averaged():
                pass
            trainer.run_epoch(lambda _: None)
        curves.append(trainer.curve)
    assert curves[0] == curves[1]


@pytest.mark.parametrize("name", ["gsps", "dlow", "divsamp", "hit-dvae", "lcp-vae"])
def test_the_standard_budget_turns_only_windows_that_have_a_heading(tiny, flat, turning, name):
    assert [make_recipe(name, "standard", c.spec).rotation > 0 for c in (tiny, flat, turning)] == [True, False, False]
