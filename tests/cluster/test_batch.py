from types import SimpleNamespace

from raymotion.execution.executor import Executor
from raymotion.execution.options import Compute
from raymotion.experiments.lifecycle import Setup
from raymotion.methods import Recipe
from raymotion.results.outcome import JobResult
from raymotion.storage import LocalFolder
from raymotion.storage.run_folder import runs_of
from raymotion.storage.workspace import Workspace
from raymotion.training.job import Job


def test_the_eta_of_a_second_batch_follows_its_own_pace(tiny, tmp_path, monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)

    class OneMinuteEach(Executor):
        def run(self, next_job, corpora, callback, deadline=None):
            while job := next_job():
                clock.now += 60
                callback.on_job_end(job, JobResult("complete"))

    monkeypatch.setattr("raymotion.training.progress.time", SimpleNamespace(monotonic=lambda: clock.now))
    setup = Setup("cvae", tiny, Workspace.at(tmp_path), Compute(executor=OneMinuteEach()))
    runs = runs_of(setup.workspace)
    jobs = [Job("cvae", Recipe(), 0, LocalFolder(tmp_path), LocalFolder(tmp_path), number=n) for n in range(5)]
    with setup.open(runs, runs.named("batches"), {"recipe": {}}) as experiment:
        experiment.run(jobs)
        experiment.run(jobs[:2])
    assert "jobs: 1/2, ETA 0:01:00" in capsys.readouterr().err
