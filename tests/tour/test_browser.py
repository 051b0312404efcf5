import re
import shutil

import pytest
from playwright.sync_api import expect

import raymotion
from raymotion.reporting.colours import method_colour
from tests.support.records import mlflow_client, mlflow_search, sweep_in
from tests.support.servers import free_port, serving

pytestmark = pytest.mark.faults
NAME = '<img src=x onerror="alert(1)"> $_&'


def test_a_report_works_offline_changes_an_axis_and_plays_a_points_motion(tour, page, tmp_path):
    shutil.copytree(tour / "corpora", tmp_path / "corpora")
    shutil.copytree(tour / "sweeps" / "gsps", tmp_path / "sweeps" / NAME)
    report = raymotion.compare(["gsps", "dlow", tmp_path / "sweeps" / NAME], name=NAME, workspace=tour).report
    problems, requests = [], []
    page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    page.wait_for_selector("body[data-ready]")
    expect(page.locator("h1")).to_have_text(NAME)
    expect(page.locator(".warning")).to_contain_text("Synthetic")
    expect(page.locator("#front .legendtext", has_text=NAME)).to_have_count(1)

    page.select_option("#y-axis", "mmfde")
    expect(page.locator("#front .ytitle")).to_have_text("MMFDE (lower is better)")

    of_gsps = "() => currentView().points.findIndex((point) => point.series === 'gsps' && point.kind === 'front')"
    page.select_option("#point", str(page.evaluate(of_gsps)))
    # Plotly lays a layer for dragging over its points, so the mouse goes to a point's place.
    index, x, y = page.evaluate("""() => {
        const index = currentView().points.findIndex((point) => point.series === "dlow" && point.kind === "front");
        const { metrics } = currentView().points[index], chart = byId("front"), box = chart.getBoundingClientRect();
        const { xaxis: x, yaxis: y } = chart._fullLayout;
        return [index, box.x + x._offset + x.d2p(metrics.apd), box.y + y._offset + y.d2p(metrics.mmfde)];
    }""")
    assert page.input_value("#point") != str(index)
    page.mouse.move(x, y)
    expect(page.locator("#front .hovertext")).to_contain_text(re.compile("dlow #.*hold"))
    page.mouse.click(x, y)
    expect(page.locator("#point option:checked")).to_contain_text("DLow")
    # Points of these short trials can lie on top of each other.
    scores = "(index) => ['apd', 'mmfde'].map((name) => currentView().points[index].metrics[name])"
    assert page.evaluate(scores, int(page.input_value("#point"))) == pytest.approx(page.evaluate(scores, index), 0.02)

    def picture():
        return page.evaluate("byId('stage').toDataURL()")

    pictures = set()
    for _ in range(100):
        pictures.add(picture())
        page.wait_for_timeout(50)
        if len(pictures) > 3:
            break
    assert len(pictures) > 3
    page.click("#play")
    page.wait_for_timeout(200)
    paused = picture()
    page.wait_for_timeout(200)
    assert picture() == paused

    expect(page.locator("#range")).to_be_hidden()
    page.select_option("#point", index=page.locator("#point option", has_text="@0.5").first.evaluate("o => o.index"))
    page.locator("#time").fill("1")
    page.wait_for_timeout(200)
    middle = picture()
    page.locator("#diversity").fill("1")
    expect(page.locator("#point option:checked")).to_contain_text("@1")
    expect(page.locator("#range-scores")).to_contain_text(re.compile("^1: apd .*pose_outliers"))
    for futures in ("futures", "worst"):
        page.select_option("#futures", futures)
        page.locator("#time").fill("1")
        page.wait_for_timeout(200)
        assert picture() not in {middle, *pictures}
        pictures.add(picture())

    page.select_option("#view", label="test, dlow protocol")
    expect(page.locator("#point")).to_contain_text("paper's weights")
    expect(page.locator("#front")).not_to_contain_text("published")
    assert problems == [] and requests == [report.as_uri()]


def test_the_links_that_ui_prints_open_the_fronts_as_a_sorted_table_and_as_a_scatter_plot(tour, page, tmp_path):
    port, client = free_port(), mlflow_client(tour)
    (sweep,) = mlflow_search(client, "tags.kind = 'sweep' and tags.method = 'gsps'")
    front = sorted(mlflow_search(client, "tags.front_point = 'true'"), key=lambda run: run.data.metrics["ade"])
    own = [run.info.run_name for run in front if run.data.tags["method"] == "gsps"]
    printed, command = tmp_path / "printed", ("raymotion", "ui", "--port", port, "--workspace", tour)
    with printed.open("w") as file, serving(port, *command, stdout=file) as url:
        assert page.goto(url).status == 401
        links = dict(re.findall(r"^  (.+): (http.+)", printed.read_text(), re.MULTILINE))
        page.goto(links["Front of gsps"])
        expect(page.locator(".ag-row a", has_text="#")).to_have_count(len(own), timeout=90_000)
        expect(page.locator(".ag-row[row-index='0'] a", has_text="#")).to_have_text(own[0])
        for name in ("apd", "ade"):
            expect(page.locator(".ag-header").get_by_text(name, exact=True)).to_be_visible()
        assert {run.inputs.dataset_inputs[0].dataset.name for run in [sweep, *front]} == {"tiny (synthetic)"}

        run = f"{url}/#/experiments/{sweep.info.experiment_id}/runs/{sweep.info.run_id}"
        page.goto(run)
        plot = page.get_by_role("link", name="scatter plot").last.evaluate("link => link.href")
        assert plot == re.sub(r"\?token=\w+", "", links["All fronts, scatter plot"])
        page.goto(plot)
        points = page.locator(".js-plotly-plot").first.locator(".scatterlayer .point")
        expect(points).to_have_count(len(front), timeout=90_000)

        page.goto(f"{run}/artifacts/front.png")
        page.wait_for_function("[...document.images].some((image) => image.naturalWidth === 1200)")


OVERLAPS = """() => {
    const boxes = [...document.querySelectorAll("#front .annotation-text")].map((each) => each.getBoundingClientRect());
    const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    return [boxes.length, boxes.filter((a) => boxes.some((b) => a !== b && meet(a, b))).length];
}"""
SCREENS = [(1280, "light"), (390, "dark")]


def opened(page, report, width, theme):
    """Open a report, and check what must hold on any screen."""
    problems = []
    page.on("pageerror", problems.append)
    page.set_viewport_size({"width": width, "height": 900})
    page.emulate_media(color_scheme=theme)
    page.goto(report.as_uri())
    page.wait_for_selector("body[data-ready]")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert min(page.evaluate("['xaxis', 'yaxis'].map((axis) => byId('front')._fullLayout[axis]._length)")) > 250
    background = page.evaluate("byId('front')._fullLayout.plot_bgcolor")
    assert (background == "#ffffff") == (theme == "light") and not problems


@pytest.mark.parametrize(("width", "theme"), SCREENS)
def test_a_sweeps_report_opens_on_its_recommended_point_and_plots_its_parameters(tour, page, width, theme):
    sweep = sweep_in(tour, "gsps")
    opened(page, sweep.report, width, theme)
    chosen = sweep.recommended_point
    expect(page.locator(".answer")).to_contain_text(sweep.recommended["reason"])
    expect(page.locator(".answer code").first).to_have_text(str(sweep.model(chosen.trial)))
    expect(page.locator("#point option:checked")).to_contain_text(chosen.label)
    ring = page.evaluate("byId('front').data.find((trace) => trace.name === 'recommended')")
    assert (ring["x"], ring["y"]) == ([chosen.metrics["apd"]], [chosen.metrics["ade"]])

    complete = [trial for trial in sweep.trials if trial.state == "complete"]
    plotted = page.locator("#parameters figure", has_text="hold").locator(".js-plotly-plot").evaluate("c => c.data[1]")
    assert plotted["x"] == [trial.params["hold"] for trial in complete]
    assert plotted["y"] == [trial.metrics["ade"] for trial in complete]
    assert page.evaluate("byId('losses').data.length") == len(sweep.trials)
    expect(page.locator("#mlflow")).to_have_attribute("href", re.compile("#/experiments/.*/runs/"))
    names = page.locator("a[download]").evaluate_all("links => links.map((link) => link.download)")
    assert "gsps-front.csv" in names and len(set(names)) == len(names)

    page.click("#play")
    page.locator("#diversity").fill("0" if chosen.diversity else "1")
    expect(page.locator("#play")).to_have_text("Play")


@pytest.fixture(scope="module")
def three_methods(tour, tiny):
    changes = {"epochs": 2, "samples_per_epoch": 640, "width": 16, "encoder_width": 16}
    raymotion.train("anchors", tiny, changes=changes, name="third", workspace=tour)
    return raymotion.compare(["dlow", "third", "gsps"], name="three", workspace=tour)


@pytest.mark.parametrize(("width", "theme"), SCREENS)
def test_a_comparison_names_a_winner_and_tells_its_methods_apart(three_methods, page, width, theme):
    opened(page, three_methods.report, width, theme)
    expect(page.locator("#verdict")).to_contain_text("is the most accurate")
    keys = page.evaluate(
        "byId('front').data.filter((key) => key.showlegend !== false && /^series/.test(key.legendgroup))"
    )
    colours = {key["legendgroup"].removeprefix("series "): key["marker"]["color"] for key in keys}
    assert colours == {method: method_colour(method) for method in ("dlow", "anchors", "gsps")}
    assert len({key["marker"]["symbol"] for key in keys}) == 3
    labels, overlapping = page.evaluate(OVERLAPS)
    assert labels >= 2 and not overlapping
    assert page.locator("table").first.locator("th").all_text_contents()[:3] == ["sweep", "trial", "diversity"]
