"""Recorded scores belong to one model, and can be listed and removed."""

import pytest

import raymotion
from raymotion import InputError
from tests.support.commands import InProcess

TOY = "tests.support.toy:Toy"
pytestmark = pytest.mark.slow


def test_scores_of_a_model_that_was_trained_again_are_never_shown_as_its_own(tiny, tmp_path, capfd):
    cli = InProcess(capfd, home := tmp_path / "results")
    options = {"metrics": "core", "workspace": home}
    first = raymotion.train(TOY, tiny, changes={"drift": 0.2}, name="mine", workspace=home)
    old = [raymotion.evaluate(first.model, name=name, **options).metrics["ade"] for name in ("mine", "scores")]
    raymotion.train(TOY, tiny, name="other", workspace=home)
    with pytest.raises(InputError, match="name of a run with another model"):
        raymotion.evaluate(first.model, name="other", **options)
    assert cli("remove", "mine", "--yes").code == 0
    second = raymotion.train(TOY, tiny, name="mine", workspace=home)
    new = raymotion.evaluate(second.model, **options).metrics["ade"]

    table = raymotion.write_paper(["mine", "other"], tmp_path / "paper", columns=["ade"], workspace=home).main
    assert f"{new:.3f}" in table and f"{old[0]:.3f}" not in table and "without the validation split" in table
    with pytest.raises(InputError, match="runs/mine/model no longer holds"):
        raymotion.compare(["other", "scores"], workspace=home)

    listed = {row["name"]: row for row in cli("list", "--json").json["work"] if row["kind"] == "evaluation"}
    assert {name: row["best"]["metrics"]["ade"] for name, row in listed.items()} == {"mine": old[0], "scores": old[1]}
    assert cli("remove", "evaluations/mine", "--yes", "--json").json["mlflow_runs"] == 1
    assert cli("remove", "scores", "--yes").code == 0
    assert [row["kind"] for row in cli("list", "--json").json["work"]] == ["run", "run"]
