import itertools

from matplotlib.text import Text

from raymotion.reporting.front_plot import front_figure
from raymotion.reporting.markers import Marker, View
from raymotion.results.point import Point

USUAL = {"apd": "maximize", "ade": "minimize"}


def point(series, label, kind, apd, ade):
    return Marker(series, kind, Point({"apd": apd, "ade": ade}, name=label))


def panel(points, objectives=USUAL):
    figure = front_figure([View("dlow", "a title", points)], objectives)
    figure.draw_without_rendering()
    return figure.axes[0]


def test_names_in_a_crowd_cover_no_point_and_no_other_name_and_stay_inside():
    ours = [point("gsps", f"#{n}", "confirmed", 5 + n / 8, 0.22 + n % 3 / 400) for n in range(9)]
    theirs = [point("", f"Paper number {n}", "quoted", 5.2 + n / 5, 0.222) for n in range(4)]
    points = [*ours, *theirs, point("", "A long name at the edge", "quoted", 0, 0.28)]
    axes = panel(points)
    boxes = {text.get_text(): Text.get_window_extent(text) for text in axes.texts}
    assert {each.point.label for each in points if not each.series} <= boxes.keys()
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes.values(), 2))
    for box in boxes.values():
        assert axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
        assert not box.count_contains(axes.transData.transform([list(each.point.metrics.values()) for each in points]))


def test_only_a_far_worse_outside_model_is_left_off_the_scale():
    ours = point("gsps", "#1", "confirmed", 5, 0.2)
    axes = panel([ours, point("", "still", "recorded", 0, 0.6)])
    assert axes.texts[0].get_text() == "Off the scale: still (0.600)" and axes.get_ylim()[1] < 0.6
    axes = panel([ours, point("", "wild", "recorded", 20, 0.2)], dict(reversed(USUAL.items())))
    assert axes.texts[0].get_text() == "wild" and axes.get_ylim()[1] > 20


def test_each_method_has_a_marker_of_its_own():
    axes = panel([point(name, "#1", "confirmed", n, 0.2) for n, name in enumerate(["gsps", "dlow", "anchors"])])
    assert len({line.get_marker() for line in axes.lines} - {"None"}) == 3


def test_the_recommended_point_is_named_off_the_front_and_another_trials_note_is_not_put_on_it():
    wild = Point({"apd": 7, "ade": 0.20}, trial=12, notes=("steered", "not reached"))
    chosen = Point({"apd": 6, "ade": 0.21}, trial=21, notes=("steered",))
    axes = panel([Marker("gsps", "front", wild), Marker("gsps", "dominated", chosen, recommended=True)])
    assert axes.get_title() == "gsps (steered; #12: not reached) on a title"
    assert {text.get_text() for text in axes.texts} == {"#12", "#21 recommended"}


def test_a_long_legend_leaves_the_panel_its_height():
    series = [point(f"a long name that fills a whole row of the legend, {n}", "#1", "front", n, 0.2) for n in range(12)]
    assert panel(series).bbox.height > 0.95 * panel(series[:2]).bbox.height
