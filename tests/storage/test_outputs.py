"""No command writes over a file of the user's, or leaves its own half replaced."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import raymotion
from tests.support.commands import PROJECT
from tests.support.servers import PRIVATE_MOUNTS, require_private_mounts

STORED = PROJECT / "tests" / "stored" / "v5"
MODEL = STORED / "models" / "anchors"


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("predict MODEL --history HISTORY --out", "take.npy"),
        ("predict MODEL --history HISTORY --samples 1 --out", "take.bvh"),
        ("predict MODEL --history HISTORY --out OTHER --gif", "clip.gif"),
        ("predict MODEL --history HISTORY --out OTHER --strip", "figure.pdf"),
        ("export MODEL --out", "model.pt2"),
        ("data windows DATA --out", "data.npz"),
        ("data info DATA --plot", "poses.png"),
        ("evaluate MODEL --data DATA --metrics ade --reliability", "plot.png"),
    ],
)
def test_an_output_replaces_only_an_earlier_output(cli, tmp_path, words, name):
    (data,) = (STORED / "corpora").iterdir()
    np.save(tmp_path / "history.npy", np.load(data / "positions.npy")[:3])
    values = {"MODEL": MODEL, "DATA": data, "HISTORY": tmp_path / "history.npy", "OTHER": tmp_path / "other.npy"}
    command = [*(values.get(word, word) for word in words.split()), out := tmp_path / name]
    out.write_text("mine")
    cli(*command).assert_refused(name, "did not write it")
    assert out.read_text() == "mine"
    out.unlink()
    assert cli(*command).code == cli(*command).code == 0
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_colleagues_who_publish_at_once_under_one_name_lose_nothing(tmp_path):
    homes = [shutil.copytree(STORED.with_name(version), tmp_path / version) for version in ("v4", "v5")]
    folder = tmp_path / "shared"

    def publish(home):
        command = ["compare", "example", "--publish", folder, "--workspace", home]
        subprocess.run([sys.executable, "-m", "raymotion", *command], check=True, capture_output=True)

    with ThreadPoolExecutor() as pool:
        list(pool.map(publish, homes))
    raymotion.compare(["example"], publish=folder, workspace=homes[0])
    assert sorted(file.stem for file in folder.glob("sweeps/*")) == ["example", "example-2"]
    assert "example-2" in (folder / "confirmed.csv").read_text() and len(list(folder.glob("recipes/*"))) == 2
    listed = json.loads((folder / "raymotion-files.json").read_text())["files"]
    assert len(listed) + 1 == sum(file.is_file() for file in folder.rglob("*"))


COUNTING = """
import sys
from pathlib import Path
from raymotion.storage.outputs import output_file

for _ in range(50):
    with output_file(count := Path(sys.argv[1])) as scratch:
        scratch.write_text(str(1 + int(count.read_text() if count.exists() else 0)))
"""


def test_writers_of_one_folder_take_turns(tmp_path):
    writers = [subprocess.Popen([sys.executable, "-c", COUNTING, tmp_path / "count"]) for _ in range(4)]
    assert [writer.wait() for writer in writers] == [0] * 4
    assert (tmp_path / "count").read_text() == "200"


ON_A_FULL_DISK = """
mount -t tmpfs -o size=3m none disk
"$0" -m raymotion paper example --out disk --workspace results --caption old || exit 9
cp -r disk before
cat /dev/zero > disk/filler
truncate -s -12K disk/filler
"$0" -m raymotion paper example --out disk --workspace results --caption new 2> paper.err
echo $?
"$0" -m raymotion export results/models/anchors --out disk/model.pt2 2> export.err
echo $?
rm disk/filler
diff -r disk before
"""


@pytest.mark.faults
def test_a_full_disk_is_called_that_and_changes_nothing(tmp_path, monkeypatch):
    require_private_mounts()
    monkeypatch.setenv("PYTHONPATH", str(PROJECT))
    shutil.copytree(STORED, tmp_path / "results")
    (tmp_path / "disk").mkdir()
    command = [*PRIVATE_MOUNTS, "sh", "-c", ON_A_FULL_DISK, sys.executable]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (finished.returncode, finished.stdout.split()[-2:]) == (0, ["1", "1"]), finished.stdout + finished.stderr
    for name in ("paper.err", "export.err"):
        assert "The disk is full" in (tmp_path / name).read_text().splitlines()[-1]
