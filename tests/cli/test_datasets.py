"""`data import --replace`, `data list` and `data remove`."""

import pytest

import raymotion
from tests.support.captures import bvh
from tests.support.commands import InProcess


@pytest.mark.parametrize("shared", [False, True])
def test_replacing_or_removing_a_dataset_keeps_it_for_the_work_that_used_it(capfd, tmp_path, shared, monkeypatch):
    monkeypatch.setattr("raymotion.training.run.STANDARD", ["ade"])
    monkeypatch.setattr("raymotion.tracking.runs.MlflowCallback._write_all", lambda self: None)
    monkeypatch.setenv("RAYMOTION_STORAGE", str(tmp_path / "storage") if shared else "")
    (takes := tmp_path / "takes").mkdir()
    for seed in range(3):
        (takes / f"walk_{seed}.bvh").write_text(bvh(seed=seed))
    cli = InProcess(capfd, tmp_path / "results")
    first = cli("data", "import", takes, "--name", "a", "--json").json["fingerprint"]
    trained = raymotion.train("zero-velocity", "a", name="old", workspace=cli.workspace)

    cli("data", "import", takes, "--name", "a", "--up", "z").assert_refused("--replace")
    cli("data", "import", takes, "--name", "a", "--horizon", 900, "--replace").assert_refused("long enough")
    second = cli("data", "import", takes, "--name", "a", "--horizon", 9, "--replace", "--json").json["fingerprint"]
    cli = InProcess(capfd, tmp_path / "another head") if shared else cli
    listed = [
        (row["name"], row["fingerprint"], row["used_by"]) for row in cli("data", "list", "--json").json["datasets"]
    ]
    assert listed == [("a", second, []), (first, first, ["runs/old"])]

    assert cli("data", "remove", "a", "--json").json["kept_for"] == []
    cli("data", "info", "a").assert_refused("Unknown dataset")
    cli("data", "remove", first).assert_refused("runs/old needs")
    cli("data", "remove", "b").assert_refused("dataset")
    scores = cli("evaluate", trained.model, "--split", "validation", "--metrics", "ade", "--json").json
    assert scores["metrics"] == {"ade": trained.metrics["ade"]} and cli("data", "info", first).code == 0
