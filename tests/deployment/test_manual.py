import re
import runpy
import shlex
import shutil

import pytest

from raymotion.datasets.readers import bvh
from tests.support import captures
from tests.support.commands import PROJECT


@pytest.mark.slow
def test_the_page_goes_from_takes_to_bvh_files_and_an_exported_model(cli, takes, tmp_path, monkeypatch):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (PROJECT / "docs" / "deploying.md").read_text(), re.DOTALL))
    monkeypatch.chdir(tmp_path)
    cli.workspace = tmp_path / "results"
    shutil.copytree(takes, "takes")
    (tmp_path / "clip.bvh").write_text(captures.bvh(seed=9))
    for line in blocks["sh"].splitlines():
        shorter = ["--set", "epochs=1", "--set", "samples_per_epoch=640"] * ("train" in line)
        done = cli(*shlex.split(line)[1:], *shorter)
        assert done.code == 0, done.err
    assert [len(bvh.parse(file).positions) for file in (tmp_path / "futures").glob("*.bvh")] == [8 + 30] * 5
    (tmp_path / "use.py").write_text(blocks["python"])
    assert runpy.run_path("use.py")["futures"].shape == (1, 50, 30, 18, 3)
