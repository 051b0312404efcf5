import csv

import pytest

from raymotion.reporting.page import Section, save_page
from raymotion.reporting.table import Table
from raymotion.results.point import MeanAndSpread
from raymotion.training.progress import ProgressBars


def test_users_text_stays_text(tmp_path):
    table = Table(["name", "value"], [["=1+1", -2.5], ["<i>", None]])
    table.save_csv(tmp_path / "table.csv")
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))[1] == ["'=1+1", "-2.5"]
    content = {"title": "</script>"}
    page = save_page(
        "<u>", False, [], {}, content, [Section("a", "<q>", table)], {}, tmp_path / "page.html"
    ).read_text()
    assert all(f"&lt;{tag}&gt;" in page for tag in "iuq") and r'"\u003c/script\u003e"' in page


def test_users_text_stays_text_in_markdown_and_latex():
    table = Table(["a_b", "ade"], [["[x] | <i> \\input{50%} & $\n#", MeanAndSpread(0.25, 0.004)]])
    assert table.markdown("c").splitlines()[-1] == r"| \[x\] \| \<i\> \\input{50%} \& \$ # | 0.250 ± 0.004 |"
    expected = (
        r"{[}x{]} \textbar{} \textless{}i\textgreater{} \textbackslash{}input\{50\%\} \& \$ \# & 0.250 $\pm$ 0.004"
    )
    assert expected in table.latex("c") and r"a\_b" in table.latex("c")


def test_a_log_gets_progress_with_an_eta(capsys, monkeypatch):
    with ProgressBars() as display:
        display.update("bar", "[red]fit", 0, 100)
        now = display._bars["bar"].began
        monkeypatch.setattr("raymotion.training.progress.time.monotonic", lambda: now + 10)
        display.update("bar", "[red]fit", 10, 100)
    assert capsys.readouterr().err == "[red]fit: 10/100, ETA 0:01:30\n"


@pytest.mark.parametrize(("total", "shown"), [(8, "8"), (None, "?")])
def test_a_full_or_open_bar_still_shows_the_time_that_its_owner_expects(capsys, monkeypatch, total, shown):
    with ProgressBars() as display:
        display.update("bar", "trials scored", 0, total)
        now = display._bars["bar"].began
        monkeypatch.setattr("raymotion.training.progress.time.monotonic", lambda: now + 10)
        display.update("bar", "trials scored", 8, total, seconds_to_go=600)
    assert capsys.readouterr().err == f"trials scored: 8/{shown}, ETA 0:10:00\n"


def test_a_long_job_among_many_is_logged_every_five_minutes(capsys, monkeypatch):
    with ProgressBars() as display:
        display.update("bar", "fit", 0, 20, seldom=True)
        now = display._bars["bar"].began
        for done in range(1, 12):
            monkeypatch.setattr("raymotion.training.progress.time.monotonic", lambda done=done: now + 70 * done)
            display.update("bar", "fit", done, 20, seldom=True)
    assert capsys.readouterr().err == "fit: 5/20, ETA 0:17:30\nfit: 10/20, ETA 0:11:40\n"
