import errno
import fcntl
import pickle
import threading
import time
from dataclasses import replace
from unittest import mock

import pytest

from raymotion import InputError
from raymotion.datasets.catalog import open_corpus
from raymotion.datasets.sharing import keep_corpus
from raymotion.errors import LeaseLostError, StorageError
from raymotion.storage import LocalFolder, lease, remote
from raymotion.storage.formats import Format
from raymotion.storage.remote import RemoteFolder
from raymotion.storage.run_folder import RunFolders
from raymotion.storage.workspace import Workspace
from tests.support.outages import unreliable


@pytest.fixture(params=["disk", "pyarrow", "s3"])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    if request.param == "s3":
        return RemoteFolder.open(request.getfixturevalue("bucket"))
    return LocalFolder(tmp_path) if request.param == "disk" else RemoteFolder.open(tmp_path.as_uri())


def test_files_are_written_listed_and_removed_under_any_name(folder):
    inner = folder / "é 100%? #1" / "b"
    assert not inner.has("x.gz") and inner.files() == []
    inner.write("x.gz", b"old")
    inner.write("x.gz", b"new")
    folder.write("kept", b"")
    assert inner.read("x.gz") == b"new" and folder.files() == ["kept", "é 100%? #1/b/x.gz"]
    inner.remove("absent")
    inner.clear()
    assert folder.files() == ["kept"]


def test_a_lock_has_one_holder_at_a_time(folder):
    inside, counts = [], []

    def contend():
        with folder.try_lock(seconds=60) as held:
            inside.append(held)
            time.sleep(0.05)
            counts.append(sum(inside))
            inside.pop()

    threads = [threading.Thread(target=contend) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert counts == [1, 1, 1]
    with folder.try_lock(0) as first, folder.try_lock(0) as second:
        assert first and not second


def test_a_dead_holders_lease_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 0.3)
    folder = RemoteFolder.open(tmp_path.as_uri())
    folder.write(".leases/dead", b"")
    with folder.try_lock(0) as held:
        assert held and not folder.has(".leases/dead")


def test_a_holder_whose_lease_was_taken_writes_nothing_more_nor_do_its_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 60)
    first, second = (RemoteFolder.open(tmp_path.as_uri()) / "sweep" for _ in range(2))
    with first.try_lock(0):
        (in_worker := pickle.loads(pickle.dumps(first / "trials"))).write("x", b"first")
        monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
        monkeypatch.setattr(lease, "LAPSE_SECONDS", 0.3)
        with second.try_lock(0) as held:
            assert held
            second.write("trials/x", b"second")
        for change in (lambda: in_worker.write("x", b"late"), in_worker.clear, first.require_lock):
            with pytest.raises(LeaseLostError, match="took over"):
                change()
    assert second.read("trials/x") == b"second"


@pytest.mark.faults
def test_an_outage_is_waited_out_up_to_a_limit(aws, bucket, monkeypatch):
    monkeypatch.setattr(remote, "PATIENCE_SECONDS", 1)
    with unreliable(aws) as proxy:
        folder = RemoteFolder.open(f"{bucket}?endpoint_override={proxy.url}&scheme=http")
        proxy.fail_for(60)
        with pytest.raises(StorageError, match="cannot be reached"):
            folder.write("x", b"1")
        monkeypatch.setattr(remote, "PATIENCE_SECONDS", 60)
        proxy.fail_for(8)  # pyarrow's own retries end after 6 s.
        folder.write("x", b"2")
        assert folder.read("x") == b"2"


@pytest.mark.parametrize(
    ("uri", "message"),
    [("s3://absent/x", "no bucket 'absent'"), ("ftp://x/y", "cannot be"), ("s3://a:b@c", "password")],
)
def test_unusable_storage_is_refused(aws, tmp_path, uri, message):
    with pytest.raises(InputError, match=message):
        Workspace.at(tmp_path, uri)


def test_a_new_head_finds_a_corpus_by_name_and_the_name_keeps_its_meaning(tiny, tiny_folder, bucket, tmp_path, cli):
    cli("data", "import", tiny_folder, "--name", "stored", "--storage", bucket)
    assert open_corpus("stored", Workspace.at(tmp_path / "head", bucket)).fingerprint == tiny.fingerprint
    keep_corpus(other := replace(tiny, name="stored", positions=2 * tiny.positions), Workspace.at(tmp_path / "other"))
    (kept,) = (tmp_path / "other" / "corpora").iterdir()
    kept.rename(kept.with_name("stored"))
    with pytest.raises(InputError, match="holds other data"):
        keep_corpus(other, Workspace.at(tmp_path / "other", bucket))


def test_finished_files_go_both_ways_and_unrelated_work_is_kept_apart(tmp_path):
    def works(root, storage=tmp_path / "shared"):
        return RunFolders(Workspace.at(tmp_path / root, storage), "runs", Format("run", 1))

    works("a").claim(work := works("a").named("x"), {"recipe": {}, "seed": 0})
    work.local.write("here/model.json", b"1")
    work.shared.write("there/model.json", b"2")
    work.shared.write("there/stages/checkpoint", b"3")
    work.sync()
    assert work.local.files() == ["here/model.json", "run.json", "there/model.json"]
    assert work.shared.read("here/model.json") == b"1"
    with pytest.raises(InputError, match="seed was 0, now 1"):
        works("b").choose("x", "", {"recipe": {}, "seed": 1}, {})
    works("b", None).claim(works("b", None).named("x"), {"recipe": {}, "seed": 0})
    with pytest.raises(InputError, match="different work"):
        works("b").choose("x", "", {"recipe": {}, "seed": 0}, {})


def test_unnamed_work_is_found_again_when_a_release_adds_a_recipe_field(tmp_path):
    runs = RunFolders(Workspace.at(tmp_path), "runs", Format("run", 1))
    for epochs in (1, 2):
        identity = {"recipe": {"epochs": epochs}}
        folder = runs.choose(None, "mine", identity, {})
        runs.claim(folder, identity)
    assert folder.name != "mine"
    assert runs.choose(None, "mine", {"recipe": {"epochs": 2, "speed": 0}}, {"speed": 0}) == folder
    assert runs.choose(None, "mine", {"recipe": {"epochs": 2, "speed": 1}}, {"speed": 0}) != folder


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_flock(request, monkeypatch):
    monkeypatch.setenv("RAYMOTION_TIME_SCALE", "0.05")
    monkeypatch.setattr(fcntl, "flock", mock.Mock(side_effect=OSError(request.param, "no locks here")))


def test_without_flock_a_dead_holder_on_another_node_is_replaced_and_a_live_one_is_not(tmp_path, without_flock):
    folder = LocalFolder(tmp_path)
    folder.write(".lock", b"4242\nanother-node\n")
    folder.write(".leases/dead", b"")
    with folder.try_lock(seconds=0) as is_held:
        assert is_held and folder.is_locked()
        with folder.try_lock(seconds=0) as is_held_twice:
            assert not is_held_twice
    assert not folder.is_locked()


def test_without_flock_a_holder_that_was_replaced_stops_writing(tmp_path, without_flock):
    folder = LocalFolder(tmp_path)
    with folder.lock():
        (name,) = [file.name for file in (tmp_path / ".leases").glob("[!.]*")]
        (tmp_path / ".leases" / f"{name}.revoked").touch()
        with pytest.raises(LeaseLostError):
            (folder / "trials").write("result.json", b"{}")
