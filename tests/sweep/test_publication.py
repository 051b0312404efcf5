import csv
import json
import shutil

import pytest
from matplotlib.figure import Figure

import raymotion
from raymotion import InputError
from tests.support.commands import PROJECT


@pytest.fixture(autouse=True)
def quick_pictures(monkeypatch):
    """Drawing takes most of the time here. `test_front_plot.py` and the tour look at real pictures."""
    monkeypatch.setattr("raymotion.reporting.front_plot.front_figure", lambda *_: Figure(figsize=(1, 1)))


@pytest.fixture
def home(tmp_path):
    """A workspace with two confirmed sweeps, `example` and `other`."""
    home = shutil.copytree(PROJECT / "tests" / "stored" / "v1", tmp_path / "workspace")
    shutil.copytree(home / "sweeps" / "example", home / "sweeps" / "other")
    return home


def texts(folder):
    files = (file for file in folder.rglob("*.*") if file.suffix != ".pdf")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def confirmed(folder):
    return list(csv.DictReader((folder / "confirmed.csv").read_text().splitlines()))


def test_publishing_one_by_one_equals_publishing_together(home, tmp_path):
    together, apart = tmp_path / "together", tmp_path / "apart"
    raymotion.compare(["example", "other"], publish=together, workspace=home)
    raymotion.compare(["other"], publish=apart, workspace=home)
    shutil.rmtree(home / "sweeps" / "other")
    raymotion.compare(["example"], publish=apart, workspace=home)
    assert texts(apart) == texts(together)
    assert {row["sweep"] for row in confirmed(apart)} == {"example", "other"}
    assert all((apart / row["recipe"]).is_file() for row in confirmed(apart))
    assert {file.suffix for file in apart.rglob("*.*")} == {".csv", ".md", ".tex", ".png", ".pdf", ".yaml", ".json"}
    assert not any(str(tmp_path).encode() in text for text in texts(apart).values())


def test_a_sweep_replaces_only_an_earlier_state_of_itself(home, tmp_path):
    folder = tmp_path / "out"
    (confirmed := home / "sweeps" / "example" / "confirmed").rename(tmp_path / "later")
    raymotion.compare(["example"], publish=folder, workspace=home)
    (tmp_path / "later").rename(confirmed)
    raymotion.compare(["example"], publish=folder, workspace=home)
    assert [file.stem for file in folder.glob("sweeps/*")] == ["example"]
    before = texts(folder)
    shutil.rmtree(confirmed)
    raymotion.compare(["example"], publish=folder, workspace=home)
    kept = [name for name in before if "/" in name]
    assert len(kept) == 3 and all(texts(folder)[name] == before[name] for name in kept)
    assert (folder / "sweeps" / "example-2.json").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda body: body | {"fingerprint": "another"}, "does not compare"),
        (lambda body: body | {"sweep": body["sweep"] | {"samples": 7}}, "7 samples"),
        (lambda body: body | {"confirmed": [{}]}, "damaged"),
        (lambda body: body | {"version": 99}, "Upgrade raymotion"),
        (lambda body: body | {"version": "1"}, "its version is '1'"),
    ],
)
def test_a_folder_that_does_not_fit_is_refused_untouched(home, change, message):
    record = home / "published" / "sweeps" / "example.json"
    record.write_text(json.dumps(change(json.loads(record.read_text()))))
    before = texts(home / "published")
    with pytest.raises(InputError, match=message):
        raymotion.compare(["other"], publish=home / "published", workspace=home)
    assert texts(home / "published") == before


def test_two_sweeps_of_one_name_do_not_overwrite_each_other(home, tmp_path):
    twin = shutil.copytree(home, tmp_path / "twin") / "sweeps" / "example"
    with pytest.raises(InputError, match="same name"):
        raymotion.compare(["example", twin], publish=tmp_path / "out", workspace=home)


@pytest.mark.parametrize("name", ["front.tex", "front.png", "trials/example.csv"])
@pytest.mark.parametrize("earlier", [False, True], ids=["new folder", "folder of an earlier release"])
def test_a_file_of_the_users_is_never_overwritten(home, tmp_path, name, earlier):
    folder = home / "published" if earlier else tmp_path / "paper"
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text("mine")
    before = texts(folder)
    with pytest.raises(InputError, match=f"did not write.*{name}"):
        raymotion.compare(["example"], publish=folder, workspace=home)
    assert texts(folder) == before


def test_a_second_run_keeps_the_users_tables_and_edits_but_accepts_other_line_endings(home, tmp_path):
    folder = tmp_path / "paper"
    raymotion.compare(["example"], publish=folder, workspace=home)
    (folder / "papers.tex").write_text("mine")
    (folder / "front.md").write_bytes((folder / "front.md").read_bytes().replace(b"\n", b"\r\n"))
    raymotion.compare(["example", "other"], publish=folder, workspace=home)
    assert (folder / "papers.tex").read_text() == "mine"
    (folder / "front.tex").write_text((folder / "front.tex").read_text().replace("ade", "ADE"))
    with pytest.raises(InputError, match=r"edited since: front\.tex\."):
        raymotion.compare(["example"], publish=folder, workspace=home)


def test_a_sweep_whose_files_were_deleted_leaves_the_tables_and_the_file_list(home, tmp_path):
    folder = tmp_path / "paper"
    raymotion.compare(["example", "other"], publish=folder, workspace=home)
    (folder / "sweeps" / "other.json").unlink()
    (folder / "trials" / "other.csv").unlink()
    raymotion.compare(["example"], publish=folder, workspace=home)
    assert "other" not in (folder / "front.csv").read_text(encoding="utf-8")
    assert "other." not in (folder / "raymotion-files.json").read_text()


def test_a_folder_without_a_file_list_is_updated_once_its_tables_are_deleted(home, tmp_path):
    folder = tmp_path / "paper"
    report = raymotion.compare(["example"], publish=folder, workspace=home).report
    for each in (folder, report.parent):
        (each / "raymotion-files.json").unlink()
    with pytest.raises(InputError, match=r"front\.tex"):
        raymotion.compare(["other"], publish=folder, workspace=home)
    for table in folder.glob("*.*"):
        table.unlink()
    raymotion.compare(["other"], publish=folder, workspace=home)
    assert {row["sweep"] for row in confirmed(folder)} == {"example", "other"}
    assert raymotion.compare(["example"], workspace=home).report != report


def test_work_is_not_put_into_a_folder_of_the_users(home, tiny):
    for kind in ("runs", "sweeps", "studies", "comparisons"):
        (home / kind / "mine").mkdir(parents=True)
        (home / kind / "mine" / "front.csv").write_text("mine")
    options = {"name": "mine", "workspace": home}
    for command in (raymotion.train, raymotion.run_sweep, raymotion.scale):
        with pytest.raises(InputError, match=r"has files \(front\.csv"):
            command("cvae", tiny, **options)
    with pytest.raises(InputError, match=r"front\.csv"):
        raymotion.compare(["example"], **options)


def test_removing_a_dataset_deletes_no_file_of_the_users(cli, tiny_folder, workspace):
    cli("data", "import", tiny_folder, "--name=annotated")
    notes = workspace / "corpora" / "annotated" / "notes.txt"
    notes.write_text("mine")
    cli("data", "remove", "annotated").assert_refused("notes.txt")
    cli("data", "import", tiny_folder, "--name=annotated", "--replace").assert_refused("notes.txt")
    notes.unlink()
    assert cli("data", "remove", "annotated").code == 0
