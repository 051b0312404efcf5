"""The commands of the tour and the README, run once on the tiny corpus with short schedules, for all tests here."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import chdir

import pytest

from raymotion.cli import app
from raymotion.execution.options import Compute
from raymotion.execution.ray.session import ray_session
from tests.support.commands import PROJECT

SHORT = ["--set", "epochs=2", "--set", "samples_per_epoch=160"]
SHORT_FIRST_STAGE = {
    "gsps": ["--set=prior.epochs=1", "--set=prior.samples_per_epoch=2048"],
    "dlow": ["--set=cvae.epochs=2", "--set=cvae.samples_per_epoch=640"],
}


def commands_in(page):
    blocks = re.findall(r"```sh\n(.*?)```", (PROJECT / page).read_text(), re.DOTALL)
    return [shlex.split(line, comments=True) for line in "".join(blocks).splitlines()]


def follow(page, home, tiny_folder, trials):
    (home / "space.yaml").write_text(
        "sampler: random\nconstraints:\nparameters: {k: {low: 2, high: 5}, hold: [0.2, 0.8]}"
    )
    data = ["--data", str(tiny_folder), *SHORT]
    more = {"sweep": [*data, "--trials", str(trials), "--space", "space.yaml"], "train": data}
    with chdir(home):
        for program, *words in commands_in(page):
            if program in ("make", "pip") or words == ["ui"]:
                continue  # CI itself installs and tests, and the browser test starts the server.
            if words[:2] == ["-m", "raymotion.sweep"]:
                program, words = "raymotion", ["sweep", *words[2:]]
            if "pdflatex" in words:
                if shutil.which("pdflatex") or os.environ.get("CI"):
                    subprocess.run(" ".join([program, *words]), shell=True, check=True, stdin=subprocess.DEVNULL)
            elif program == "python":
                subprocess.run([sys.executable, *words], check=True)
            else:
                assert program == "raymotion"
                ranged = ["--set", "diversity_range=[0.25,4]"] * (words[:2] == ["sweep", "gsps"])
                if words[0] in more:
                    words += SHORT_FIRST_STAGE[words[1]]
                if "standard" in words:
                    words += ["--set=width=8", "--set=blocks=1"]
                words = [str(tiny_folder) if word == "demo" else word for word in words]
                assert not app([*words, *ranged, *more.get(words[0], [])], standalone_mode=False)
    return home / "results"


@pytest.fixture(scope="package")
def followed(tiny_folder, tmp_path_factory):
    with ray_session(Compute(), None):
        return [
            follow(page, tmp_path_factory.mktemp("tour"), tiny_folder, trials)
            for page, trials in (("docs/tour.md", 6), ("README.md", 1))
        ]


@pytest.fixture(scope="package")
def tour(followed):
    return followed[0]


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
