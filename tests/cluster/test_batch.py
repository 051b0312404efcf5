from contextlib import nullcontext
from types import SimpleNamespace

from raymotion.cluster.batch import run_batch
from raymotion.methods import Recipe
from raymotion.storage import LocalFolder
from raymotion.training.job import Job, JobResult
from raymotion.training.progress import ProgressBars


def test_the_eta_of_a_second_batch_follows_its_own_pace(tmp_path, monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)

    class OneMinuteEach:
        def __init__(self, next_job, corpora, callback, session):
            self.next_job = next_job
            self.callback = callback

        def run(self, make_job, split):
            while job := self.next_job():
                clock.now += 60
                self.callback.on_job_end(job, JobResult("complete"))

    monkeypatch.setattr("raymotion.training.progress.time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr("raymotion.cluster.scheduler.Scheduler", OneMinuteEach)
    monkeypatch.setattr("raymotion.cluster.session.ray_session", lambda *_: nullcontext())
    folder = LocalFolder(tmp_path)
    jobs = [Job("cvae", Recipe(), 0, folder, folder, number=number) for number in range(5)]
    with ProgressBars() as bars:
        run_batch(jobs, [], None, None, bars)
        run_batch(jobs[:2], [], None, None, bars)
    assert "jobs: 1/2, ETA 0:01:00" in capsys.readouterr().err
