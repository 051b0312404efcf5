import json
import re
import shutil
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

import raymotion
from raymotion.methods.recipe_file import read_recipe
from raymotion.methods.registry import make_recipe
from tests.support.commands import PROJECT

SMALL = ("--set", "epochs=1", "--set", "samples_per_epoch=32", "--set", "width=8")


@pytest.fixture(scope="module")
def trained(tiny_folder, workspace):
    changes = {"epochs": 1, "samples_per_epoch": 32, "width": 8}
    return raymotion.train("gsps", tiny_folder, changes=changes, name="small", workspace=workspace)


def test_train_repeats_its_result_and_evaluate_agrees(cli, trained, tiny_folder):
    again = cli("train", "gsps", "--data", tiny_folder, "--name", "small", *SMALL, "--json").json
    assert (again["model"], again["metrics"], again["synthetic"]) == (str(trained.model), trained.metrics, True)
    scores = cli(
        "evaluate", trained.model, "--data", tiny_folder, "--split", "validation", "--metrics", "standard", "--json"
    ).json
    assert scores["metrics"] == pytest.approx(trained.metrics)
    assert (scores["samples"], scores["protocol"], scores["split"]) == (50, "dlow", "validation")
    cli("train", "gsps", "--data", tiny_folder, "--name", "small").assert_refused("'small' exists", "--name")


def test_an_outside_model_scores_like_the_same_baseline(cli, tiny_folder, tmp_path):
    assert "synthetic" in cli("data", "windows", tiny_folder, "--out", tmp_path / "w.npz").out
    with np.load(tmp_path / "w.npz") as windows:
        assert windows["action"].dtype.kind == "U" and windows["future"].dtype == np.float32
        still = np.broadcast_to(windows["history"][:, None, -1:], (len(windows["future"]), 3, 12, 17, 3))
    np.save(path := tmp_path / "still.npy", still)
    options = ("--data", tiny_folder, "--metrics", "standard", "--json")
    outside = cli("evaluate", "--predictions", path, *options).json
    assert outside == cli("evaluate", "zero-velocity", "--samples", 3, *options).json

    for bad, words in [(still[1:], f"[{len(still)}, K, 12, 17, 3]"), (still * np.nan, "NaN"), (still + 1, "root")]:
        np.save(path, bad)
        cli("evaluate", "--predictions", path, *options).assert_refused("still.npy", words)
    path.write_bytes(path.read_bytes()[:1000])
    cli("evaluate", "--predictions", path, *options).assert_refused("still.npy", "truncated")


def test_predict_is_seeded_and_checks_the_history(cli, trained, tiny, tmp_path):
    history, out = tmp_path / "history.npy", tmp_path / "out.npy"
    np.save(history, clips := tiny.clips(np.array([0, 20]), 9))
    assert cli("predict", trained.model, "--history", history, "--out", out, "--samples", 4, "--seed", 3).code == 0
    model = raymotion.load(trained.model)
    assert np.load(out).shape == (2, 4, 12, 17, 3)
    np.testing.assert_array_equal(np.load(out), model.sample(clips[:, -6:], k=4, seed=3))
    assert not np.array_equal(np.load(out), model.sample(clips, k=4, seed=4))
    cli("predict", trained.model, "--history", history, "--out", history).assert_refused("also the input")
    for bad in (clips[:, :5], clips[:, :, :15]):
        np.save(history, bad)
        cli("predict", trained.model, "--history", history, "--out", out).assert_refused("[N, 6, 17, 3]")


@pytest.mark.parametrize("name", ["model.json", "weights.safetensors"])
@pytest.mark.parametrize("keep", [None, 200])
def test_a_damaged_model_says_what_was_expected(cli, trained, tmp_path, name, keep):
    file = shutil.copytree(trained.model, tmp_path / "copy") / name
    file.unlink() if keep is None else file.write_bytes(file.read_bytes()[:keep])
    cli("evaluate", file.parent).assert_refused("copy", name)


def test_a_model_finds_its_imported_data_and_refuses_another_skeleton(cli, trained, tiny_folder, tmp_path):
    assert cli("data", "import", tiny_folder, "--name", "tiny é", "--json").json["splits"]["test"]["subjects"] == 2
    shown = cli("data", "info", "tiny é", "--plot", tmp_path / "poses.png").out
    assert "synthetic" in shown and "left_knee" in shown and (tmp_path / "poses.png").stat().st_size > 10_000
    assert cli("evaluate", trained.model, "--samples", 2, "--metrics", "core", "--json").json["data"] == "tiny é"
    cli("evaluate", trained.model, "--data", "demo").assert_refused("6 frames observed", "25 frames observed")


@pytest.mark.parametrize("precision", ["fp32", "bf16"])
def test_bench_reports_the_contracts_keys(cli, tiny_folder, precision):
    result = cli("bench", "gsps", "--data", tiny_folder, *SMALL, "--steps", 1, "--precision", precision, "--json").json
    assert (result["precision"], result["compiled"], result["stage"]) == (precision, False, "generator")
    assert min(result[key] for key in ("seconds_per_step", "matmul_units", "peak_memory_gb")) > 0


def test_recipe_lists_fields_with_their_meaning(cli, tmp_path, tiny_folder, tiny):
    assert cli("recipe", "gsps", "--set", "learning_rate=1e-4", "--json").json["learning_rate"] == 1e-4
    printed = cli("recipe", "gsps", "--data", tiny_folder, "--budget", "standard", "--set", "hold=1e-5").out
    assert re.search(r"weights.reconstruction: 2.0 +# \[default] Eq. 3", printed)
    (file := tmp_path / "recipe.yaml").write_text(printed)
    assert read_recipe(file).recipe_for(tiny.spec, "") == make_recipe("gsps", "standard", tiny.spec, {"hold": 1e-5})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("sweep gspss", ["Did you mean 'gsps'"]),
        ("sweep gsps --data nowhere", ["nowhere", "demo"]),
        ("sweep gsps --budget huge", ["quick, standard, paper"]),
        ("sweep gsps --set epoch=3", ["Did you mean 'epochs'"]),
        ("sweep gsps --set epochs=0", ["epochs", "greater than 0"]),
        ("sweep gsps --set epochs", ["FIELD=VALUE"]),
        ("sweep gsps --set k=100", ["Lower k"]),
        ("sweep gsps --space missing.yaml", ["missing.yaml"]),
        ("sweep gsps --trials 0", ["--trials"]),
        ("sweep gsps --time soon", ["30m"]),
        ("sweep gsps --name ../outside", ["--name"]),
        ("sweep gsps --workers 9999", ["--workers", "CPUs"]),
        ("sweep zero-velocity", ["--space"]),
        ("sweep no.such:Thing", ["no.such"]),
        ("sweep json:JSONDecoder", ["not a method"]),
        ("train gsps --workers 0", ["--workers"]),
        ("train gsps --workers 2 --set batch_size=1", ["batch_size"]),
        ("train gsps --workers 64 --gpus-per-worker 1", ["GPUs"]),
        ("train gsps --seed -1", ["--seed"]),
        ("train gsps --address 127.0.0.1:9", ["No Ray answers"]),
        ("evaluate", ["--predictions"]),
        ("evaluate gsps", ["raymotion train gsps"]),
        ("evaluate zero-velocity --protocol mine", ["dlow, gsps, divsamp"]),
        ("evaluate zero-velocity --split val", ["validation"]),
        ("bench gsps --precision fp8", ["precision"]),
        ("data import nowhere --name x", ["nowhere"]),
    ],
)
def test_a_mistake_exits_2_with_its_cause(cli, arguments, words):
    cli(*arguments.split()).assert_refused(*words)


def imported_by(code):
    script = f"import sys, json\n{code}\nprint(json.dumps(list(sys.modules)))"
    return set(json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=PROJECT).splitlines()[-1]))


def test_help_imports_nothing_heavy():
    modules = imported_by("from raymotion.cli import app\napp(['--help'], standalone_mode=False)")
    assert "typer" in modules and not modules & {"torch", "ray", "mlflow", "numpy"}


def test_a_model_samples_without_ray_or_mlflow(trained):
    code = f"import raymotion, numpy\nraymotion.load({str(trained.model)!r}).sample(numpy.zeros((6, 17, 3)), k=2)"
    assert not imported_by(code) & {"ray", "mlflow"}


def test_control_and_its_refusals(cli, trained, tiny, tiny_folder, tmp_path):
    options = ("--data", tiny_folder, "--samples", 5, "--metrics", "standard")
    held = cli("evaluate", trained.model, *options, "--fix", "legs", "--json").json["metrics"]
    assert held["apd_lower"] == 0 < held["apd_upper"]
    np.save(tmp_path / "history.npy", tiny.clips(np.array([0]), 18))
    predict = ("predict", trained.model, "--history", tmp_path / "history.npy", "--out", tmp_path / "out.npy")
    assert cli(*predict, "--horizon", 5, "--json").json["shape"] == [1, 50, 5, 17, 3]
    assert cli(*predict, "--horizon", 13, "--json").json["shape"] == [1, 50, 13, 17, 3]
    cli(*predict, "--fix", "tail").assert_refused("tail", "lower")
    cli(*predict, "--mode").assert_refused("LCP-VAE")
    cli(*predict, "--reference", tmp_path / "history.npy").assert_refused("control=legs")


def test_confirm_lists_a_folder_once_when_two_points_share_it(cli, monkeypatch):
    points = [Mock(folder=folder) for folder in ("first", "first", "second")]
    monkeypatch.setattr(raymotion, "confirm", lambda **_: Mock(points=points, data="walks", synthetic=False, leak=""))
    monkeypatch.setattr("raymotion.reporting.score_tables.tested_table", Mock())
    monkeypatch.setattr("raymotion.cli.sweeps.print_table", Mock())
    assert cli("confirm", "mine").out.endswith("Recipes and models:\n  first\n  second\n")
