"""The manual's tour, run once on the tiny corpus with short schedules. Its results serve all the tests here."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir

import pytest

from raymotion.cli import app
from raymotion.cluster.resources import Compute
from raymotion.cluster.session import ray_session
from tests.support.commands import PROJECT

SHORT = ["--set", "epochs=2", "--set", "samples_per_epoch=160"]


@pytest.fixture(scope="package")
def tour(tiny_folder, tmp_path_factory):
    home = tmp_path_factory.mktemp("tour")
    (home / "space.yaml").write_text(
        "sampler: random\nconstraints:\nparameters: {k: {low: 2, high: 5}, hold: [0.2, 0.8]}"
    )
    data = ["--data", str(tiny_folder), *SHORT]
    more = {"sweep": [*data, "--trials", "6", "--space", "space.yaml"], "train": data}
    blocks = re.findall(r"```sh\n(.*?)```", (PROJECT / "docs" / "tour.md").read_text(), re.DOTALL)
    with chdir(home), ray_session(Compute(), None):
        for program, *words in map(shlex.split, "".join(blocks).splitlines()):
            if program == "python":
                subprocess.run([sys.executable, *words], check=True)
            else:
                ranged = ["--set", "diversity_range=[0.25,4]"] * (words[:2] == ["sweep", "gsps"])
                words = [str(tiny_folder) if word == "demo" else word for word in words]
                assert not app([*words, *ranged, *more.get(words[0], [])], standalone_mode=False)
    return home / "results"


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        assert not os.environ.get("CI"), "CI must have a browser"
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=path, args=[only_loopback, "--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1500, "height": 1000})
    context.set_default_timeout(90_000)
    yield context.new_page()
    context.close()
