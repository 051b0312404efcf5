"""Run, resume or extend a sweep."""

import math
import time

from raymotion.cluster.mailbox import Mailbox, beside_driver
from raymotion.cluster.resources import Compute
from raymotion.cluster.session import ray_session
from raymotion.data.corpus import Corpus
from raymotion.errors import RunError
from raymotion.files import exclusive
from raymotion.methods.registry import outside_module
from raymotion.report.progress import ProgressDisplay
from raymotion.storage import Folder
from raymotion.sweep.front import hypervolume, pareto_front
from raymotion.sweep.journal import Journal
from raymotion.sweep.ledger import ALIKE_FAILURES, Ledger
from raymotion.sweep.plan import Plan, sweeps_of
from raymotion.sweep.records import SweepRecords
from raymotion.sweep.referee import Referee
from raymotion.sweep.result import SweepResult
from raymotion.sweep.searcher import run_trials
from raymotion.sweep.trial import TrialRunner
from raymotion.training.launch import SharedData
from raymotion.training.process import torch_threads, tune_process


def drive(plan: Plan, corpus: Corpus, compute: Compute, total: int | None, seconds: float | None) -> SweepResult:
    """Go on until the sweep has `total` finished trials, or `seconds` have passed."""
    deadline = time.time() + (math.inf if seconds is None else seconds)
    reference = plan.reference_point(corpus)
    with exclusive(plan.folder), ProgressDisplay() as display:
        sweep_id = sweeps_of(plan.workspace).claim(plan.folder, plan.identity)
        journal = Journal(plan)
        done = journal.trials()
        resumed = f", from {len(done)} finished trials" if done else ""
        display.say(f"Sweep {plan.folder.name}: {plan.method} on {corpus.label}, {plan.budget} budget{resumed}.")
        records = SweepRecords(plan, sweep_id, corpus, reference)
        with records.parent.ending():
            try:
                records.catch_up(done, journal.unfinished())
                if total is None or len(done) < total:
                    _search(journal, records, display, corpus, compute, total, deadline)
            finally:
                result = _result(journal, corpus, reference)
                records.close(result.save())
    return result


def _search(
    journal: Journal,
    records: SweepRecords,
    display: ProgressDisplay,
    corpus: Corpus,
    compute: Compute,
    total: int | None,
    deadline: float,
) -> None:
    plan, stopping = journal.plan, journal.plan.space.stopping
    tune_process()
    # The sampler gets one thread, because the trials hold every core.
    with ray_session(compute, Folder(plan.workspace.stages), outside_module(plan.method)) as session, torch_threads(1):
        data = SharedData.put(corpus, "train", compute.workers if compute.workers > 1 else 0)
        mailbox = Mailbox()
        referee = beside_driver(Referee, stopping.keep, stopping.min_peers, list(journal.rung_history()))
        ledger = Ledger(journal, records, display, mailbox.collect, total, deadline)
        run_trials(ledger, TrialRunner(plan, data, session, mailbox, referee, deadline))
    if ledger.common_error:
        raise RunError(
            f"The first {ALIKE_FAILURES} trials all failed alike, so the sweep stopped: {ledger.common_error}"
        )


def _result(journal: Journal, corpus: Corpus, reference: dict[str, float]) -> SweepResult:
    plan, trials = journal.plan, journal.trials()
    return SweepResult(
        name=plan.folder.name,
        method=plan.method,
        data=corpus.name,
        synthetic=corpus.synthetic,
        folder=plan.folder,
        objectives=plan.directions,
        constraints=list(plan.space.constraints),
        reported=list(plan.space.report),
        trials=trials,
        front=[trial.number for trial in pareto_front(trials, plan.directions)],
        hypervolume=hypervolume(trials, plan.directions, reference),
        reference=reference,
        unfinished=journal.unfinished(),
    )
