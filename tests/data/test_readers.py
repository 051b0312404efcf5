import io
import pickle
import zipfile

import h5py
import numpy as np
import pytest
from cdflib.cdfwrite import CDF

from raymotion import InputError
from raymotion.datasets.catalog import import_corpus
from raymotion.storage.workspace import Workspace

KEPT = [0, 1, 2, 3, 6, 7, 8, 12, 13, 14, 15, 17, 18, 19, 25, 26, 27]
NAMES = {
    "S1": ["TakingPhoto 1", "WalkingDog"],
    "S8": ["Eating"],
    "S9": ["Posing"],
    "S11": ["Directions", "Directions 1"],
}


@pytest.fixture
def millimetres():
    rng = np.random.default_rng(0)
    return {s: {name: rng.normal(0, 500, (160, 32, 3)) for name in names} for s, names in NAMES.items()}


def write_npz(folder, takes):
    metres = {s: {name: (take / 1000).astype(np.float32) for name, take in named.items()} for s, named in takes.items()}
    np.savez_compressed(folder / "any name.npz", positions_3d=metres)
    return folder / "any name.npz"


def write_cdf(folder, takes):
    for subject, named in takes.items():
        (place := folder / subject / "MyPoseFeatures" / "D3_Positions").mkdir(parents=True)
        for name, take in named.items():
            with CDF(place / f"{name}.cdf", cdf_spec={"Majority": "row_major"}) as file:
                spec = {"Variable": "Pose", "Data_Type": CDF.CDF_DOUBLE, "Num_Elements": 1, "Rec_Vary": True}
                file.write_var(spec | {"Dim_Sizes": [len(take), 96]}, var_data=take.reshape(1, -1, 96))
    return folder


def write_hdf5(folder, takes):
    for subject, named in takes.items():
        for kind in ("3D_positions", "3D_positions_mono"):
            (place := folder / subject / "MyPoses" / kind).mkdir(parents=True)
            for name, take in named.items():
                with h5py.File(place / f"{name}.h5", "w") as file:
                    file["3D_positions"] = take.reshape(-1, 96).T * (1 if kind == "3D_positions" else -1)
                (place / f"._{name}.h5").write_bytes(b"a macOS resource fork")
    return folder


def write_pickle(path, payload):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|O", "fortran_order": False, "shape": ()})
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("positions_3d.npy", header.getvalue() + payload)
    return path


@pytest.mark.parametrize("write", [write_npz, write_cdf, write_hdf5])
def test_every_form_of_human36m_gives_the_benchmark(write, millimetres, tmp_path, load):
    (folder := tmp_path / "Human 3.6M é").mkdir()
    corpus = load(write(folder, millimetres))
    assert [(t.subject, t.name, t.action, t.train_frames, t.held_out_for) for t in corpus.takes] == [
        ("S1", "Photo 1", "Photo", 160, "validation"),
        ("S1", "WalkDog", "WalkDog", 160, "validation"),
        ("S11", "Directions 1", "Directions", 0, "test"),
        ("S8", "Eating", "Eating", 0, "validation"),
        ("S9", "Posing", "Posing", 0, "test"),
    ]
    take = millimetres["S1"]["TakingPhoto 1"]
    np.testing.assert_allclose(corpus.positions[:160], (take[:, KEPT] - take[:, :1]) / 1000, atol=1e-6)
    assert "Missing takes: all of S5" in corpus.notes[0] and "S1 Photo (1 of 2)" in corpus.notes[0]


@pytest.mark.parametrize(
    ("write", "pattern"), [(write_npz, "*.npz"), (write_cdf, "*.cdf"), (write_hdf5, "3D_positions/[A-Z]*.h5")]
)
def test_a_truncated_file_is_named_and_leaves_no_corpus(write, pattern, millimetres, tmp_path, load):
    (folder := tmp_path / "data").mkdir()
    path = write(folder, millimetres)
    victim = next(folder.rglob(pattern))
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated") as error:
        load(path)
    assert victim.name in str(error.value)
    assert not list((tmp_path / "results").rglob("corpus.json"))


def test_pickled_code_is_never_run(tmp_path, load):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    np.savez(tmp_path / "bad.npz", positions_3d={"S1": {"Walking": Touch()}})
    with pytest.raises(InputError, match="only NumPy arrays are admitted"):
        load(tmp_path / "bad.npz")
    assert not (tmp_path / "touched").exists()


def test_a_file_from_numpy_1_reads_like_one_from_numpy_2(millimetres, tmp_path, load):
    takes = {
        s: {name: np.asfortranarray(t / 1000, ">f4") for name, t in named.items()} for s, named in millimetres.items()
    }
    old = pickle.dumps(np.array(takes), protocol=3).replace(b"numpy._core", b"numpy.core")
    assert (
        load(write_pickle(tmp_path / "old.npz", old)).fingerprint == load(write_npz(tmp_path, millimetres)).fingerprint
    )


def test_foreign_files_are_named(tmp_path, load):
    (tmp_path / "notes.npz").write_text("hello")
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    np.savez(tmp_path / "flat.npz", positions_3d={"S1": {"Walking": np.zeros((200, 32, 2))}})
    for name, cause in [
        ("notes", "not a known dataset"),
        ("other", "not a known dataset"),
        ("flat", r"\[frames, 32, 3\]"),
    ]:
        with pytest.raises(InputError, match=f"{name}.npz.*{cause}"):
            load(tmp_path / f"{name}.npz")


def test_a_changed_file_is_imported_again_but_a_name_keeps_its_data(millimetres, tmp_path, load):
    workspace = Workspace.at(tmp_path / "results")
    path = write_npz(tmp_path, millimetres)
    first = import_corpus(path, "mine", workspace)
    assert load(path).fingerprint == first.fingerprint
    millimetres["S9"]["Posing"] *= 2
    assert load(write_npz(tmp_path, millimetres)).fingerprint != first.fingerprint
    with pytest.raises(InputError, match="exists with other data"):
        import_corpus(path, "mine", workspace)
    assert load("mine").fingerprint == first.fingerprint
