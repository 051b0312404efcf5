"""A researcher edits a file that their method reads."""

import pytest

from tests.support.commands import run

pytestmark = pytest.mark.slow

METHOD = """
import importlib
from pathlib import Path

import yaml

from raymotion.methods import Recipe, Stage
from tests.support.toy import Toy


def setting():
    with Path(__file__).with_name("diary.txt").open("a") as diary:
        diary.write("read")
    return {read}


{on_import}


class Mine(Toy):
    def stages(self):
        return [Stage("fit", self.step, self.loss, {{"error": 1.0}}, self.recipe, reads=Recipe())]

    def loss(self, batch):
        return {{"error": (self.mean(batch.history) - {in_loss} * batch.future).square().mean()}}

    def sample(self, history, k):
        return {in_sampler} * super().sample(history, k)
"""
YAML = 'yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text())["size"]'
CASES = {
    "on import": ("mine.yaml", {"on_import": "SIZE = setting()", "in_loss": "SIZE"}),
    "in a cached stage's loss": ("mine.yaml", {"in_loss": "setting()"}),
    "in the sampler": ("mine.yaml", {"in_sampler": "setting()"}),
    "by a computed name": (
        "size1.py",
        {"read": 'importlib.import_module("size" + str(1)).size', "in_loss": "setting()"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_edited_input_never_gives_the_old_result(tmp_path, workspace, tiny_folder, case):
    name, parts = CASES[case]
    (tmp_path / "mine.py").write_text(
        METHOD.format(**{"read": YAML, "on_import": "", "in_loss": 1, "in_sampler": 1} | parts)
    )

    def train(size, *words):
        (tmp_path / name).write_text(f"size = {size}" if name.endswith(".py") else f"size: {size}")
        options = ["--data", tiny_folder, f"--seed={list(CASES).index(case)}", "--json"]
        return run("train", "mine:Mine", *words, *options, workspace=workspace, cwd=tmp_path)

    first = train(1).json
    second = train(2.25).json
    assert second["metrics"]["ade"] != first["metrics"]["ade"]
    assert train(2.25).json == second
    train(2.25, "--name", first["model"].split("/")[-2]).assert_refused(name, "--allow-code-change")
    scored = run("evaluate", first["model"], "--metrics=ade", "--json", workspace=workspace, cwd=tmp_path).json
    assert "code changed since training" in scored["variant"]
