import csv
import json
import shutil

import pytest

import raymotion
from raymotion import InputError
from tests.support.commands import PROJECT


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


def test_a_replaced_sweep_leaves_no_stale_scores_and_other_files_stay(home, tmp_path):
    raymotion.compare(["example"], publish=(folder := tmp_path / "out"), workspace=home)
    (folder / "recipes" / "example-mine.yaml").write_text("mine")
    shutil.rmtree(home / "sweeps" / "example" / "confirmed")
    raymotion.compare(["example"], publish=folder, workspace=home)
    assert not list(folder.glob("confirmed*"))
    assert [file.name for file in (folder / "recipes").iterdir()] == ["example-mine.yaml"]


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
