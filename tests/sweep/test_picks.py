import re
from dataclasses import replace

import pytest

from raymotion import InputError
from raymotion.evaluation.outliers import FLOOR
from raymotion.experiments.confirm import transferred
from raymotion.methods.registry import make_recipe
from raymotion.reporting.analysis import hypervolume_by_compute, importances
from raymotion.reporting.score_tables import results_json
from raymotion.reporting.views import threshold_notes, validation_view, views_on_test
from raymotion.results.choice import Goal, finalists, recommend
from raymotion.results.papers import papers_for
from raymotion.results.pareto import Bounds
from raymotion.results.picks import pick_points
from raymotion.results.point import Point, mean_over_seeds
from raymotion.results.record import Results
from raymotion.results.recorded import Recorded
from raymotion.search.plan import Plan
from raymotion.storage.workspace import Workspace
from tests.support.records import claimed, scored_trial

SCORES = [(3, 0.5), (1, 0.2), (5, 0.22), (6, 0.3), (7, 0.4), (2, 0.6)]
TRIALS = [
    scored_trial(
        n,
        "complete",
        {"a": apd, "b": n % 2, "c": "xy"[n < 3]},
        {"apd": apd, "ade": ade},
        seconds=30,
        finished_at=n,
        cores=2,
    )
    for n, (apd, ade) in enumerate(SCORES)
]
REFERENCE = {"apd": 0, "ade": 1}
SWEEP = Results("s", "gsps", "d", True, "f", "quick", 50, reference=REFERENCE, trials=TRIALS)


def recommending(trials, goal, **fields):
    return replace(SWEEP, trials=trials, recommendation=recommend(trials, goal), **fields)


def test_the_default_picks_are_the_ends_the_knee_and_the_baseline():
    assert pick_points(SWEEP, [], True) == {
        1: {None: ["accurate"]},
        2: {None: ["knee"]},
        4: {None: ["diverse"]},
        0: {None: ["baseline"]},
    }


@pytest.mark.parametrize(
    ("pick", "number"),
    [
        ("best ade with apd>=5", 2),
        ("Best ADE with APD at least 5.5", 3),
        ("best apd where ade < 0.4 and apd > 1", 3),
        ("min apd", 1),
        ("#5", 5),
    ],
)
def test_a_rule_or_a_number_picks(pick, number):
    assert list(pick_points(SWEEP, [pick], False)) == [number]


@pytest.mark.parametrize(
    ("pick", "message"),
    [("best ade with apd>=9", "from 1.000 to 7.000"), ("best fid", "has no fid"), ("9", "no complete"), ("x", "knee")],
)
def test_a_pick_that_cannot_be_made_says_why(pick, message):
    with pytest.raises(InputError, match=message):
        pick_points(SWEEP, [pick], False)


def test_an_empty_front_says_why():
    broken = [scored_trial(t.number, "complete", {}, t.metrics, ["limb_stretch"]) for t in TRIALS]
    with pytest.raises(InputError, match=r"breaks a bound \(limb_stretch"):
        pick_points(replace(SWEEP, trials=broken), ["knee"], True)


def test_a_larger_budget_keeps_ratios_and_fixed_weights_but_takes_its_own_schedule(tiny, tmp_path):
    options = {"budget": "quick", "space": None, "name": None, "seed": 0, "samples": 5}
    plan = Plan.make(
        "gsps",
        tiny,
        Workspace.at(tmp_path),
        changes={"epochs": 1, "weights.limb": 7, "diversity_range": None},
        **options,
    )
    larger, own = (
        transferred(plan, {"k": 2, "alpha_lower": 250}, "paper", tiny),
        make_recipe("gsps", "paper", tiny.spec),
    )
    carried = {"optimizer": "adamw", "k": 5, "alpha_lower": 250, "weights.limb": 7, "min_apd": plan.target.apd}
    assert larger == own.replace(carried)


def test_the_parameter_that_decides_an_objective_matters_most():
    shares = importances(SWEEP)["apd"]
    assert max(shares, key=shares.get) == "a" and sum(shares.values()) == pytest.approx(1)
    assert importances(replace(SWEEP, trials=TRIALS[:4])) == {}


def test_hypervolume_is_traced_against_core_minutes():
    assert hypervolume_by_compute(SWEEP)[:3] == [(0, 0), (1, 1.5), (2, pytest.approx(1.8))]


def test_published_points_meet_only_test_scores_of_their_dataset_and_protocol(humaneva, tiny):
    scores = {"apd": 1.0, "ade": 0.3}
    others = {"gsps": Point(scores), "divsamp": Point(scores)}
    confirmed = {"gsps": [mean_over_seeds([Point(scores, trial=1, roles=("knee",), by_protocol=others)])]}

    def papers(views):
        return {view.name: [m.point.title for m in view.markers if m.kind == "published"] for view in views}

    assert papers(views_on_test(confirmed, humaneva, 50)) == {
        "dlow": ["DLow paper"],
        "gsps": ["GSPS paper", "HiT-DVAE paper"],
        "divsamp": ["DivSamp paper"],
    }
    quoted = {
        view.name: {m.point.title: m.params["protocol"] for m in view.markers if m.kind == "quoted"}
        for view in views_on_test(confirmed, humaneva, 50)
    }
    assert quoted["gsps"] == {"STARS": "gsps", "SLD": "gsps"} and quoted["divsamp"] == {}
    assert (quoted["dlow"]["HumanMAC"], quoted["dlow"]["KHMP"]) == ("dlow", "not known")
    assert papers([validation_view([SWEEP], humaneva)]) == {"validation": []}
    assert papers(views_on_test(confirmed, tiny, 50)) == papers(views_on_test(confirmed, humaneva, 10)) == {"dlow": []}
    assert not papers_for(replace(humaneva, synthetic=True), 50)
    assert not papers_for(replace(humaneva, takes=humaneva.takes[:-1]), 50)


def ranged(number, *points):
    places = [
        {"diversity": place, "metrics": {"apd": apd, "ade": ade, "pose_outliers": outliers}}
        for place, (apd, ade, outliers) in zip((0.0, 0.5, 1.0), points, strict=True)
    ]
    return scored_trial(number, "complete", {}, places[1]["metrics"], along=places)


RANGES = [ranged(0, (1, 0.2, 1), (4, 0.202, 30), (9, 0.3, 60)), ranged(1, (2, 0.204, 0), (3, 0.209, 9), (5, 0.25, 10))]


def test_fronts_and_picks_are_made_of_points():
    sweep = replace(SWEEP, trials=RANGES, baseline_diversity=0.0)
    assert [point.label for point in sweep.front_points] == ["#0@0", "#0@0.5", "#1@1", "#0@1"]
    assert [point.label for point in sweep.natural_front] == ["#0@0", "#1@0", "#1@0.5", "#1@1"]
    assert pick_points(sweep, ["natural", "diverse", "1 @ 1", "0"], True) == {
        0: {0.0: ["baseline"], 0.5: ["picked"], 1.0: ["diverse"]},
        1: {0.5: ["natural"], 1.0: ["picked"]},
    }
    points = results_json(sweep)["points"]
    assert [(point["trial"], point["diversity"]) for point in points if not point["on_front"]] == [(1, 0), (1, 0.5)]
    with pytest.raises(InputError, match=r"no point at 0.3.*#1@0.5"):
        pick_points(sweep, ["1@0.3"], False)


def test_without_a_natural_point_the_pick_says_how_near_it_came():
    with pytest.raises(InputError, match=r"least is 20\.0%.*pose_pull"):
        pick_points(replace(SWEEP, trials=[ranged(0, *[(1, 0.2, 20)] * 3)]), ["natural"], False)


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        (Goal(), "#0@0"),
        (Goal(1.5), "#1@0"),
        (Goal(2.6), "#1@0.5"),
        (Goal(2.9), "#1@0.5"),  # No natural point with room to spare clears that by the margin.
        (Goal(50), "#1@0.5"),
        (Goal(3.5, natural=False), "#0@0.5"),
        (Goal(3.95, natural=False), "#1@1"),  # An APD of 4 clears that by too little.
        (Goal(3.95, constraints={"pose_outliers": Bounds(max=10.5)}, natural=False), "#1@0.5"),
    ],
)
def test_the_recommended_point_is_natural_and_clears_the_papers_apd_and_the_constraints_by_a_margin(goal, expected):
    point = recommend(RANGES, goal).point
    assert point.label == expected
    picked = pick_points(recommending(RANGES, goal), ["recommended"], False)
    assert picked == {point.trial: {point.diversity: ["recommended"]}}


def test_an_unnatural_point_is_recommended_only_with_a_warning():
    twisted = [ranged(0, *[(4, 0.1, 70)] * 3), ranged(1, *[(4, 0.2, 20)] * 3)]
    assert recommend(twisted, Goal()).point.trial == 1
    assert "NOT natural" in recommend(twisted, Goal()).reason
    assert "NOT natural" in recommend(RANGES, Goal(3.5, natural=False)).reason
    assert "NOT" not in recommend(RANGES, Goal()).reason


def test_the_finalists_are_judged_by_their_means_over_the_seeds_that_they_share():
    def trial(number, ade, *further):
        repeats = {
            str(n): [{"metrics": {"apd": 1, "ade": own, "pose_outliers": 0}}] for n, own in enumerate(further, 1)
        }
        return scored_trial(number, "complete", {}, {"apd": 1, "ade": ade, "pose_outliers": 0}, repeats=repeats)

    lucky, steady, third = trial(1, 0.2, 0.4, 0.01), trial(2, 0.25, 0.25), trial(3, 0.26)
    assert finalists([third, steady, lucky], Goal()) == [lucky, steady]
    chosen = recommend([lucky, steady, third], Goal())
    assert chosen.point.trial == 2 and "Over 2 seeds" in chosen.reason
    assert recommend([lucky, trial(2, 0.25), third], Goal()).point.trial == 1


def test_the_default_natural_point_needs_no_further_training_if_it_can_help_it():
    sweep = recommending(RANGES, Goal(3.5, natural=False), budget="standard")
    assert pick_points(sweep, [], False) == {0: {0.5: ["recommended"], 0.0: ["natural"]}}
    twisted = ranged(0, *[(4, 0.1, 50)] * 3)
    assert pick_points(recommending([twisted], Goal(), budget="standard"), [], False) == {0: {0.0: ["recommended"]}}


def test_the_goal_is_the_papers_apd_only_on_its_benchmark(humaneva, tiny, tmp_path):
    options = {"budget": "standard", "changes": {}, "space": None, "name": None, "seed": 0, "samples": 50}
    goals = [
        Goal.of(claimed(Plan.make(method, corpus, Workspace.at(tmp_path), **options), corpus, {}).folder.stored()).apd
        for method, corpus in [("gsps", humaneva), ("anchors", humaneva), ("lcp-vae", humaneva), ("gsps", tiny)]
    ]
    assert goals == [5.825, None, None, None]


def test_calibrated_picks_the_natural_point_with_the_best_energy_even_off_the_front():
    def trial(number, apd, ade, outliers, **energy):
        return scored_trial(number, "complete", {}, {"apd": apd, "ade": ade, "pose_outliers": outliers, **energy})

    trials = [trial(0, 9, 0.2, 1, energy=3), trial(1, 2, 0.3, 1, energy=2), trial(2, 5, 0.2, 50, energy=1)]
    assert pick_points(replace(SWEEP, trials=trials), ["calibrated"], False) == {1: {None: ["calibrated"]}}
    with pytest.raises(InputError, match="has an energy score"):
        pick_points(replace(SWEEP, trials=[trial(0, 9, 0.2, 1)]), ["calibrated"], False)


def test_a_caption_says_where_a_stored_sweep_has_another_outlier_threshold(tiny, humaneva):
    new = replace(SWEEP, name="new", outlier_floor=FLOOR)
    assert re.fullmatch(r"outliers beyond 0\.\d\d m, not 0\.4\d m, for s", *threshold_notes([SWEEP, new], tiny))
    assert threshold_notes([new], tiny) == threshold_notes([SWEEP], humaneva) == []


def test_a_caption_says_where_recorded_scores_have_another_outlier_threshold(tiny):
    sweeps = [replace(SWEEP, outlier_floor=FLOOR)]
    scores = {"apd": 1.0, "ade": 0.5}
    point = Point(scores | {"pose_outliers": 1}, name="old")

    def record(floor=0.0, **changes):
        return Recorded(replace(point, **changes), tiny.name, tiny.fingerprint, 50, floor)

    new, without_outliers, on_test = (
        record(FLOOR, name="new"),
        record(name="core", metrics=scores),
        record(name="tested", split="test"),
    )
    recorded = [record(), record(protocol="gsps"), new, without_outliers, on_test]
    assert validation_view(sweeps, tiny, recorded).title.endswith(" m, for old)")
    assert "outliers" not in validation_view(sweeps, tiny, [new, without_outliers, on_test]).title


def test_a_caption_gives_each_sweeps_protocol_where_they_differ(tiny):
    other = replace(SWEEP, method="anchors", protocol="gsps")
    assert "(gsps protocol for anchors" in validation_view([other, SWEEP], tiny).title
    assert "(gsps protocol for anchors" in validation_view([SWEEP, other], tiny).title
    alone = validation_view([other], tiny).title
    assert "(gsps protocol" in alone and "protocol for" not in alone
