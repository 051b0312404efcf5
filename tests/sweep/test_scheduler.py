"""The plan of a sweep, on simulated trials with a simulated clock."""

import heapq
from collections import Counter
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from raymotion.doctor.steps import small_corpus
from raymotion.execution.executor import Executor
from raymotion.results.journal import Journal
from raymotion.results.outcome import JobResult
from raymotion.results.pareto import Bounds
from raymotion.results.point import Point
from raymotion.results.trial import Rung, TrialHistory
from raymotion.results.utility import Utility
from raymotion.search.halving import expected_scores
from raymotion.search.plan import FEWEST_TRIALS_FOR_FINALISTS, Plan
from raymotion.search.ridge import best_candidate
from raymotion.search.scheduler import Done, Scheduler
from raymotion.search.search import Search
from raymotion.search.space import Stopping
from raymotion.storage.workspace import Workspace
from raymotion.training.job import JobKey
from tests.support.records import claimed, scored_trial

REFERENCE = {"apd": 0, "ade": 1}
UTILITY = Utility({"apd": "maximize", "ade": "minimize"}, {"pose_outliers": Bounds(max=10)}, REFERENCE)
SPACE = """
sampler: random
constraints:
stopping: {rungs: [0.1, 0.4], keep: 0.25, min_peers: 2}
parameters: {drift: {low: 0, high: 1}}
"""
SECONDS = 100
CORPUS = small_corpus()


@pytest.fixture
def plan(tiny, tmp_path):
    (tmp_path / "space.yaml").write_text(SPACE)
    options = {"budget": "quick", "space": tmp_path / "space.yaml", "seed": 0, "samples": 5, "name": "simulated"}
    plan = Plan.make("tests.support.toy:Toy", tiny, Workspace.at(tmp_path), changes={"epochs": 10}, **options)
    return claimed(plan, tiny, REFERENCE)


def scores(apd=1.0, ade=0.2, pose_outliers=0.0):
    return {"apd": apd, "ade": ade, "pose_outliers": pose_outliers}


class Simulator(Executor):
    """Makes up each job's scores and time. A whole trial takes `SECONDS`."""

    def __init__(self, histories, slots, most_jobs):
        self.histories, self._slots, self.most_jobs = histories, slots, most_jobs
        self.now, self.ended = 0.0, []

    @property
    def slots(self):
        return self._slots

    def run(self, next_job, corpora, callback, deadline):
        running = []
        while len(self.ended) < self.most_jobs:
            while len(running) < self.slots and (job := next_job()):
                length = SECONDS * ((job.stop_at or 1) - (0 if job.repeat else self.histories[job.number].share))
                heapq.heappush(
                    running, (self.now + length, str(job.stop_at or ""), job.repeat, job.number, length, job)
                )
            if not running:
                break
            self.now, *_, length, job = heapq.heappop(running)
            point = Point(scores(ade=0.1 + job.params["drift"]))
            callback.on_job_end(job, JobResult("stopped" if job.stop_at else "complete", [point], seconds=length))
            self.ended.append(job.key)


def simulate(plan, total=None, seconds=None, slots=1, most_jobs=10_000):
    """Give the jobs that ended, the time taken, and the journal."""
    journal = Journal(plan.folder)
    simulator = Simulator(journal.histories, slots, most_jobs)
    scheduler = Scheduler(plan, journal.histories, total, seconds, clock=lambda: simulator.now)
    is_done = Search(plan, journal, scheduler).run(simulator, CORPUS)
    assert is_done or len(simulator.ended) == most_jobs
    return simulator.ended, simulator.now, journal


@pytest.mark.parametrize("slots", [1, 4])
def test_the_best_of_each_rung_go_on_and_the_finalists_get_more_seeds(plan, slots):
    jobs, _, journal = simulate(plan, total=17, slots=slots)
    stops = Counter(job.stop_at for job in jobs if job.number and not job.repeat)
    assert stops == {0.1: 16, 0.4: 4, None: 2} and len(set(jobs)) == len(jobs)
    trials = sorted(journal.trials(), key=lambda trial: trial.params["drift"])
    assert [(trial.state, sorted(trial.repeats)) for trial in trials[:2]] == [("complete", [1, 2])] * 2
    # One promotion was made before the later trials were known, so it need not have gone to the third best.
    (third,) = (place for place, trial in enumerate(trials[2:], 2) if trial.state == "complete")
    assert third <= 4 and not trials[third].repeats
    last_start = max(place for place, job in enumerate(jobs) if job.stop_at == 0.1)
    assert any(job.number and job.stop_at == 0.4 for job in jobs[:last_start])


@pytest.mark.parametrize("slots", [1, 2, 16, 64])
def test_on_any_number_of_slots_the_model_chooses_all_but_the_startup_trials(plan, monkeypatch, slots):
    chosen = Mock(wraps=best_candidate)
    monkeypatch.setattr("raymotion.search.samplers.best_candidate", chosen)
    space = plan.space.model_copy(update={"sampler": "ridge", "startup_trials": 4})
    simulate(replace(plan, space=space), total=24, slots=slots)
    assert chosen.call_count == 24 - 4


def test_a_sweep_that_is_cut_after_any_job_runs_the_same_jobs(plan):
    whole, _, _ = simulate(plan, total=9)
    (plan.folder.path / "journal.log").unlink()
    one_by_one = [job for _ in range(len(whole) + 2) for job in simulate(plan, total=9, most_jobs=1)[0]]
    assert one_by_one == whole and JobKey(0, None, 2) in whole


@pytest.mark.parametrize("jobs", [1, 10, 19, 23, 27])
def test_the_eta_covers_the_later_rungs_and_the_finalists(plan, jobs):
    _, _, journal = simulate(plan, total=17, most_jobs=jobs)
    eta = Scheduler(plan, journal.histories, 17, None).seconds_to_go()
    _, taken, journal = simulate(plan, total=17)
    assert eta == pytest.approx(taken) and taken > 0
    assert Scheduler(plan, journal.histories, 17, None).seconds_to_go() == 0


def test_a_few_trials_all_run_to_the_end_with_one_seed(plan):
    assert simulate(plan, total=3)[0] == [JobKey(0), JobKey(1), JobKey(2)]


@pytest.mark.parametrize(("seconds", "slots"), [(600, 1), (3000, 1), (600, 2), (1000, 8)])
def test_a_plan_for_a_time_uses_most_of_it_and_ends_within_it(plan, seconds, slots):
    _, taken, journal = simulate(plan, seconds=seconds, slots=slots)
    assert 0.7 * seconds < taken <= seconds
    states = Counter(trial.state for trial in journal.trials())
    assert states["pruned"] > states["complete"] >= 3 and not journal.unfinished()


@pytest.mark.parametrize("seconds", [370, 400])
def test_a_plan_for_a_time_does_not_stop_one_trial_short_of_having_finalists(plan, seconds):
    stopping = Stopping(rungs=(0.33,), keep=0.33, min_peers=2)
    plan = replace(plan, space=plan.space.model_copy(update={"stopping": stopping}))
    _, taken, journal = simulate(plan, seconds=seconds, slots=2)
    assert len(journal.trials()) == FEWEST_TRIALS_FOR_FINALISTS
    assert 0.8 * seconds < taken <= seconds


@pytest.mark.parametrize(("seconds", "stops"), [(70, [None]), (130, [None, None]), (160, [0.4, None, None])])
def test_a_sweep_that_is_short_of_time_completes_its_best_trials_first(plan, seconds, stops):
    earlier, _, _ = simulate(plan, total=17, most_jobs=22)
    assert earlier[-1].stop_at == 0.4
    jobs, _, _ = simulate(plan, seconds=seconds)
    assert [job.stop_at for job in jobs] == stops and JobKey(earlier[-1].number) in jobs


def test_a_longer_sweep_promotes_only_what_beats_the_earlier_trials(plan):
    simulate(plan, total=9)
    jobs, _, _ = simulate(plan, total=17)
    assert all(job.number >= 9 for job in jobs if not job.repeat)
    assert 8 <= len([job for job in jobs if not job.repeat]) <= 8 + 3 + 2


def test_a_short_trial_is_expected_to_gain_what_complete_ones_gained():
    def history(number, early, final=None):
        finished = final and scored_trial(number, "complete", {}, final)
        return TrialHistory(number, {}, [Rung(0.2, [Point(early)], 1, [])], finished=finished)

    histories = {0: history(0, scores(2, 0.8, 60), scores(4, 0.4, 60)), 1: history(1, scores(3, 0.6, 5))}
    (expected,) = UTILITY.stored(expected_scores(histories, UTILITY)[1])
    assert expected["metrics"] == pytest.approx(scores(6, 0.3, 5), rel=0.01)


@pytest.mark.parametrize(("final_apd", "order"), [(5.0, ["accurate", "diverse"]), (2.6, ["diverse", "accurate"])])
def test_a_shortfall_at_a_rung_counts_as_much_as_it_lasted_in_complete_trials(final_apd, order):
    utility = replace(UTILITY, target=5.0)

    def logarithms(apd, ade):
        return utility.logarithms([Point(scores(apd, ade))])

    complete = [(logarithms(2.5, 0.3), logarithms(final_apd, 0.3))]
    expected = utility.at_the_end(np.array([logarithms(2.5, 0.3), logarithms(4, 0.33)]), complete)
    assert utility.ranking(dict(zip(["accurate", "diverse"], expected, strict=True))) == order


def test_the_ranking_takes_turns_along_the_natural_front():
    models = {"middle": (4, 0.21, 0), "accurate": (1, 0.18, 0), "diverse": (8, 0.27, 0), "twisted": (12, 0.2, 60)}
    logarithms = {name: UTILITY.logarithms([Point(scores(*own))]) for name, own in models.items()}
    assert UTILITY.ranking(logarithms) == ["middle", "accurate", "diverse", "twisted"]


def test_a_range_has_the_utility_of_its_best_natural_setting():
    def utility(*places):
        points = [Point(scores(*own), place) for own, place in zip(places, (0, 0.5, 1), strict=True)]
        return UTILITY.of_models(UTILITY.logarithms(points))

    natural = utility((1, 0.2, 0), (4, 0.2, 9), (4, 0.2, 9))
    np.testing.assert_allclose(utility((1, 0.2, 0), (4, 0.2, 9), (9, 0.2, 80)), natural)


def test_a_finalist_gets_no_further_seed_from_other_code(plan):
    _, _, journal = simulate(plan, total=9, most_jobs=15)
    same, edited = (Scheduler(plan, journal.histories, 9, code=code) for code in ("", "edited"))
    assert same.decide().job.repeat == 1 and edited.decide() == Done()
