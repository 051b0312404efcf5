"""Penn Action, and the archives that it and other data come in."""

import io
import shutil
import tarfile
import zipfile

import numpy as np
import pytest
import scipy.io

from raymotion import InputError
from raymotion.datasets.readers import archives
from tests.support.takes import write_penn


@pytest.fixture
def penn(tmp_path):
    return write_penn(tmp_path / "Penn Action", clips=6)


@pytest.mark.parametrize("kind", ["zip", "gztar", "tar"])
def test_an_archive_reads_like_its_folder(penn, kind, tmp_path, load):
    expected = load(penn).fingerprint
    (penn / "__MACOSX").mkdir()
    for clutter in ("__MACOSX/0001.mat", "labels/._0001.mat", "labels/.DS_Store"):
        (penn / clutter).write_bytes(b"clutter")
    assert load(shutil.make_archive(tmp_path / "all é", kind, tmp_path, "Penn Action")).fingerprint == expected


def test_penn_coordinates_are_shares_of_the_image_with_placeholders_filled(penn, load):
    label = {key: value for key, value in scipy.io.loadmat(penn / "labels" / "0001.mat").items() if key[0] != "_"}
    label["x"], label["dimensions"] = np.tile(np.arange(10, 220, 3, dtype=np.uint8)[:, None], 13), [360, 480, 3]
    label["x"][5:8, 4] = label["visibility"][5:8, 4] = label["x"][:, 12] = label["visibility"][:, 12] = 0
    scipy.io.savemat(penn / "labels" / "0001.mat", label)
    clip = load(penn).positions[:70]
    np.testing.assert_allclose(clip[..., 0], np.tile(np.arange(10, 220, 3)[:, None], 13) / 480, atol=1e-6)
    np.testing.assert_allclose(clip[:, 0, 1], label["y"][:, 0] / 360, atol=1e-6)


@pytest.mark.parametrize("name", ["../escaped.mat", "labels/../../escaped.mat", "..\\escaped.mat"])
def test_an_archive_cannot_write_outside_its_folder(name, tmp_path, load, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with zipfile.ZipFile(tmp_path / "bad.zip", "w") as archive:
        archive.writestr(name, b"x")
    with pytest.raises(InputError, match="points outside the archive"):
        load(tmp_path / "bad.zip")
    assert not list(tmp_path.rglob("escaped.mat"))


def test_links_in_an_archive_are_not_followed(tmp_path):
    with tarfile.open(tmp_path / "links.tar", "w") as archive:
        link = tarfile.TarInfo("labels")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        archive.addfile(link)
        archive.addfile(tarfile.TarInfo("labels/0001.mat"), io.BytesIO())
    with archives.unpacked(tmp_path / "links.tar") as folder:
        assert (folder / "0001.mat").exists() and not (tmp_path / "0001.mat").exists()


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_oversized_truncated_and_spoilt_archives_store_nothing(penn, kind, tmp_path, load, monkeypatch):
    (penn / "labels" / "0002.mat").write_bytes(b"spoilt")
    path = tmp_path / shutil.make_archive(tmp_path / "penn", kind, penn)
    with pytest.raises(InputError, match=f"{path.name}/labels/0002.mat is truncated"):
        load(path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="unpacks to more than"):
        patch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
        load(path)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated or damaged archive"):
        load(path)
    assert not list((tmp_path / "results").rglob("*.parquet"))


def test_all_real_penn_action_clips_import(real_data, load):
    corpus = load(real_data / "penn_action" / "labels.tar.gz")
    assert (len(corpus.takes), len(corpus.actions), corpus.positions.shape[1:]) == (2326, 15, (13, 2))
    assert sum(take.held_out_for == "test" for take in corpus.takes) == 1068
    assert corpus.positions.min() > -0.5 and corpus.positions.max() < 1.5
