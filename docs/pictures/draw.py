"""Redraw the README's pictures from a sweep and a model of the synthetic data. It needs the `dev` extra, and Chromium.

raymotion sweep gsps --name gsps
raymotion train anchors --name anchors
python docs/pictures/draw.py gsps results/runs/anchors
"""

import shutil
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from scipy.spatial.distance import cdist

import raymotion
from raymotion.data.windows import scored_windows
from raymotion.reporting.motion import save_gif

HERE = Path(__file__).parent
SETTINGS = (0, 0.5, 1)


def draw_report(report: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 800})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        page.click("summary")  # The answer's details name a local folder.
        page.click("#play")
        page.locator("#time").fill("0.55")
        page.evaluate("scrollTo(0, 0)")
        page.wait_for_timeout(500)
        page.screenshot(path=HERE / "report.png")


def most_different(futures: np.ndarray, count: int = 5) -> np.ndarray:
    """Each is the furthest from those before it."""
    distances, chosen = cdist(*[futures.reshape(len(futures), -1)] * 2), [0]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(0).argmax()))
    return futures[chosen]


def draw_diversity(folder: Path) -> None:
    model, corpus = raymotion.load(folder), raymotion.load_data("demo")
    history = corpus.clips(scored_windows(corpus, "validation").start[:1], corpus.spec.history)
    futures = np.stack([most_different(model.sample(history, k=50, seed=0, diversity=each)[0]) for each in SETTINGS])
    title = f"{model.name} on synthetic data: the five most different of 50 futures. "
    title += "From the top, --diversity is 0, 0.5 and 1."
    histories = np.repeat(history, len(SETTINGS), axis=0)
    save_gif(histories, futures, corpus.spec.skeleton, corpus.spec.fps, title, HERE / "diversity.gif")


if __name__ == "__main__":
    sweep = raymotion.rebuild_report(sys.argv[1])
    if not sweep.synthetic:
        sys.exit("A report shows its dataset's motion, so the README's must be of the synthetic data.")
    draw_report(sweep.report)
    draw_diversity(Path(sys.argv[2]))
