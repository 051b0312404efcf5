"""`predict` from capture files, and into BVH files that another library reads."""

import bvhio
import numpy as np
import pytest

import raymotion
from raymotion.data.rig import TO_Z_UP, forward_kinematics
from raymotion.datasets.importing.pipeline import read_dataset
from raymotion.datasets.readers import bvh
from raymotion.deploy.fitting import fit_rotations
from raymotion.methods.building import build_method
from raymotion.methods.model import Model, Provenance, save_model
from raymotion.methods.registry import make_recipe
from raymotion.storage import LocalFolder
from tests.support import captures
from tests.support.captures import NAMES, walk, write_amass_take, write_body_models

HISTORY = 8


def joints_in(file, names=NAMES):
    """World positions `[frames, joints, 3]` in the file's units and axes, as bvhio reads them."""
    root = bvhio.readAsHierarchy(str(file))
    joints = {joint.Name: joint for joint, _, _ in root.layout()}
    frames = []
    for frame in range(root.getKeyframeRange()[1] + 1):
        root.loadPose(frame)
        frames.append([list(joints[name].PositionWorld) for name in names])
    return np.array(frames)


def names_in(arrays):
    """The model's joints without its end sites, for which bvhio has none."""
    return [name for name in arrays["joints"] if not name.endswith("End")]


def predicted(cli, walker, clip, out, *options):
    """Predict into a .npz and into BVH files, and give the arrays and the files."""
    command = "predict", walker, "--history", clip, "--samples", 2, *options, "--json"
    assert cli(*command, "--out", out / "arrays.npz").code == 0
    return np.load(out / "arrays.npz"), cli(*command, "--out", out / "future.bvh").json["files"]


def assert_follows(file, arrays, metres, up, names=None, tolerance=0.01):
    """The file has the history, and then the first future on its path."""
    kept = [list(arrays["joints"]).index(name) for name in names_in(arrays)]
    assert (arrays["units"], arrays["up"]) == (pytest.approx(metres, rel=0.1), up)
    found = joints_in(file, names or names_in(arrays))
    future = arrays["futures"][0][:, kept]
    tolerance /= metres
    assert np.linalg.norm(found[HISTORY:] - found[HISTORY:, :1] - future, axis=-1).mean() < tolerance
    assert np.linalg.norm(found[HISTORY:, 0] - arrays["paths"][0] / arrays["units"], axis=-1).mean() < tolerance
    np.testing.assert_allclose(found[HISTORY - 1, 0], arrays["root"], atol=tolerance)
    np.testing.assert_allclose(found[:HISTORY] - found[:HISTORY, :1], arrays["history"][:, kept], atol=tolerance)
    return metres * found @ TO_Z_UP[up].T


def test_a_bvh_clip_comes_back_on_its_own_rig_without_a_jump(cli, walker, tmp_path):
    floor = {"Floor": (None, (5, 0, 0))} | captures.BODY | {"Hips": ("Floor", (0, 90, 0))}
    (clip := tmp_path / "clip.bvh").write_text(captures.bvh(floor, seed=7, travel=3))
    cli.workspace = tmp_path / "results"
    arrays, files = predicted(cli, walker, clip, tmp_path, "--at", 1)
    found = assert_follows(files[0], arrays, 0.01, "y")
    np.testing.assert_allclose(
        found[:HISTORY], 0.01 * joints_in(clip, names_in(arrays))[23:31] @ TO_Z_UP["y"].T, atol=1e-4
    )
    steps = np.linalg.norm(np.diff(found, axis=0), axis=-1).mean(1)
    assert steps[HISTORY - 1] < steps[: HISTORY - 1].max()
    assert bvh.parse(tmp_path / "future_01.bvh").rig == bvh.parse(clip).rig.replace({"exact": False})
    assert not cli.workspace.exists()


@pytest.mark.parametrize("kind", ["npy", "csv"])
def test_a_clip_without_a_rig_is_written_on_the_models_skeleton_where_it_stood(cli, walker, takes, tmp_path, kind):
    poses = read_dataset(takes / "walk_1.bvh").recordings[0].positions[:20] + np.array([3, 4, 1])
    clip = tmp_path / f"clip.{kind}"
    if kind == "npy":
        np.save(clip, poses)
    else:
        clip.write_text(captures.rows(poses, ","))
    arrays, files = predicted(cli, walker, clip, tmp_path, "--at", 0.5)
    found = assert_follows(files[0], arrays, 1, "z")
    np.testing.assert_allclose(found[:HISTORY, 0], np.tile([3, 4, 1], (HISTORY, 1)), atol=1e-3)


@pytest.mark.parametrize(("size", "up"), [(1000, "z"), (1, "y"), (100, "-y"), (17.7, "y")])
@pytest.mark.parametrize("options", [[], ["--at", 0.234]], ids=["as histories", "as a clip"])
def test_a_history_in_any_units_and_axes_gets_the_same_futures_in_its_own(
    cli, walker, takes, tmp_path, size, up, options
):
    poses = read_dataset(takes / "walk_1.bvh").recordings[0].positions[:8]
    model = raymotion.load(walker)
    expected = size * model.sample(poses, 2) @ TO_Z_UP[up]
    np.save(clip := tmp_path / "clip.npy", size * (poses + 1) @ TO_Z_UP[up])
    finished = cli("predict", walker, "--history", clip, "--samples=2", *options, "--out", tmp_path / "out.npy")
    assert "relative to the root" in finished.out
    for futures in (np.load(tmp_path / "out.npy"), model.sample(np.load(clip), 2)):
        np.testing.assert_allclose(futures, expected, atol=2e-3 * size)


def test_a_history_with_its_joints_in_another_order_is_refused(cli, walker, takes, tmp_path):
    np.save(clip := tmp_path / "clip.npy", read_dataset(takes / "walk_1.bvh").recordings[0].positions[:8, ::-1])
    cli("predict", walker, "--history", clip, "--out", tmp_path / "out.npy").assert_refused("proportions", "order")


def test_the_hips_start_where_they_were_whatever_the_clip_is_rooted_at(cli, walker, tmp_path):
    hips = np.array([3, 4, 1.28])
    np.save(tmp_path / "floor.npy", np.concatenate([np.zeros((20, 1, 3)) + 0.01, walk(20) + hips], axis=1))
    parents = [-1, *(parent or "Floor" for parent, _ in captures.BODY.values())]
    (tmp_path / "skeleton.yaml").write_text(f"joints: {['Floor', *NAMES]}\nparents: {parents}\nfps: 30")
    write_body_models(tmp_path)
    write_amass_take(smpl := tmp_path / "smpl" / "anna" / "walk_poses.npz", frames=60)
    (smpl.parent / "skeleton.yaml").write_text("body_models: ../..")
    assert (
        cli("predict", walker, "--history", tmp_path / "floor.npy", "--samples=1", "--out", tmp_path / "a.bvh").code
        == 0
    )
    np.testing.assert_allclose(joints_in(tmp_path / "a.bvh", ["Hips"])[[0, HISTORY - 1], 0], [hips, hips], atol=1e-3)
    moved = read_dataset(smpl).recordings[0].in_the_world()[:, 0] - np.load(smpl)["trans"]
    assert np.ptp(moved, axis=0).max() < 1e-4


def test_a_numbered_output_never_replaces_or_removes_the_input(cli, walker, takes, tmp_path):
    def predict(history, samples):
        return cli("predict", walker, "--history", history, "--samples", samples, "--out", tmp_path / "clip.bvh")

    predict(takes / "walk_0.bvh", 3)
    before = {file: file.read_bytes() for file in tmp_path.glob("*.bvh")}
    predict(tmp_path / "clip_01.bvh", 2).assert_refused("clip_01.bvh is the input")
    assert predict(last := tmp_path / "clip_02.bvh", 2).code == 0 and last.read_bytes() == before[last]


def test_another_skeleton_at_another_rate_is_mapped_by_roles(cli, walker, tmp_path, caplog):
    longer = {
        name: (parent, np.multiply(offset, 11 if "Leg" in name else 10))
        for name, (parent, offset) in captures.BODY.items()
    }
    other_names = {"UpLeg": "Thigh", "ForeArm": "Elbow", "Chest": "Torso"}

    def rename(name):
        return next((name.replace(old, new) for old, new in other_names.items() if old in name), name)

    text = captures.bvh(longer, rename=rename).replace("0.0333333", "0.02").replace("OFFSET 0 0 6", "OFFSET 0 0 60")
    (clip := tmp_path / "clip.bvh").write_text(text)
    arrays, files = predicted(cli, walker, clip, tmp_path)
    assert "LeftUpLeg = LeftThigh" in caplog.text
    assert {rename(name) for name in NAMES} <= set(arrays["joints"])
    assert_follows(files[0], arrays, 0.001, "y")
    assert bvh.parse(tmp_path / "future_00.bvh").fps == 30


@pytest.mark.parametrize("spine", [(), ("a", "b", "c")])
def test_a_rig_with_another_trunk_and_no_known_name_gets_futures_on_its_own_bones(cli, walker, tmp_path, spine):
    body, parent = {"Hips": captures.BODY["Hips"]}, "Hips"
    for name in (*spine, "Chest"):
        body[name], parent = (parent, (0, 48 / (len(spine) + 1), 1)), name
    body |= {name: own for name, own in captures.BODY.items() if name not in ("Hips", "Spine", "Chest")}
    (clip := tmp_path / "clip.bvh").write_text(captures.bvh(body, travel=3, rename=lambda name: name[::-1].lower()))
    arrays, files = predicted(cli, walker, clip, tmp_path)
    assert {name[::-1].lower() for name in body} <= set(arrays["joints"])
    steps = np.linalg.norm(np.diff(assert_follows(files[0], arrays, 0.01, "y"), axis=0), axis=-1).mean(1)
    assert steps[HISTORY - 1] < 1.5 * steps[: HISTORY - 1].max()
    assert bvh.parse(tmp_path / "future_00.bvh").rig.offsets == bvh.parse(clip).rig.offsets


def test_an_amc_clip_goes_on_from_its_place(cli, walker, tmp_path):
    asf, amc = captures.acclaim()
    (tmp_path / "a.asf").write_text(asf)
    (tmp_path / "a.amc").write_text(amc)
    (tmp_path / "skeleton.yaml").write_text("fps: 30\ntest: [another take]")
    assert (
        cli("predict", walker, "--history", tmp_path / "a.amc", "--samples", 1, "--out", tmp_path / "one.bvh").code == 0
    )
    assert bvh.parse(tmp_path / "one.bvh").translations[[0, 7, 8], 0].round(3).tolist() == [
        [52, 9, 0],
        [59, 9, 0],
        [60, 9, 0],
    ]


def test_what_cannot_be_predicted_is_refused_with_the_reason(cli, walker, takes, tmp_path):
    out = "--out", tmp_path / "future.bvh"
    cli("predict", walker, "--history", takes / "walk_0.bvh", "--at", 0.1, *out).assert_refused("from 0.233 to 4.967 s")
    legs = [name for name in NAMES if name.endswith(("Hips", "Leg", "Foot"))]
    (clip := tmp_path / "legs.trc").write_text(captures.trc(walk()[:, [NAMES.index(name) for name in legs]], legs))
    cli("predict", walker, "--history", clip, *out).assert_refused("no joint for", "left_wrist", "right_elbow")
    (tmp_path / "future_01.bvh").write_text("mine")
    cli("predict", walker, "--history", takes / "walk_0.bvh", "--samples", 2, *out).assert_refused("future_01.bvh")
    assert [file.read_text() for file in tmp_path.glob("*.bvh")] == ["mine"]


def test_a_model_of_rotations_writes_its_own(cli, takes, load, tmp_path):
    corpus = load(takes)
    recipe = make_recipe("lcp-vae", "quick", corpus.spec, {"representation": "quaternions", "canonical_heading": False})
    method = build_method("lcp-vae", recipe, corpus.spec, 0)
    save_model(Model("lcp-vae", method, Provenance.of(corpus, "train", 0), "cpu"), LocalFolder(tmp_path / "model"))
    arrays, files = predicted(cli, tmp_path / "model", takes / "walk_2.bvh", tmp_path)
    assert_follows(files[0], arrays, 0.01, "y", tolerance=1e-3)


def test_fitted_rotations_reach_the_joints_and_bend_a_knee_as_a_hinge(takes):
    take = bvh.parse(takes / "walk_3.bvh")
    offsets = np.array(take.rig.offsets)
    targets = {joint: take.positions[:, joint] for joint, name in enumerate(take.rig.joints) if name in NAMES}
    fitted = fit_rotations(take.rig.parents, offsets, take.rotations[0], targets)
    gaps = forward_kinematics(take.rig.parents, offsets, fitted) - take.positions
    assert abs(gaps[:, list(targets)]).max() < 0.05
    assert abs(fitted[:, take.rig.joints.index("LeftLeg"), 1:3]).max() < 0.01
