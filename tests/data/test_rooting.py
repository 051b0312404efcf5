import numpy as np
import pytest
import torch

from raymotion.nn.geometry import positions_of
from tests.support.takes import bvh_text, swinging


def with_nodes_above(text, offsets, turn):
    """The same take below fixed nodes, the first of which is turned about the vertical."""
    hierarchy, motion = text.split("MOTION\n")
    nodes = "".join(
        f"{'JOINT' if index else 'ROOT'} Node{index}\n{{\nOFFSET {offset}\nCHANNELS 1 Yrotation\n"
        for index, offset in enumerate(offsets)
    )
    frames = [f"{turn} {'0 ' * (len(offsets) - 1)}{line}" for line in motion.splitlines()[2:]]
    body = hierarchy[hierarchy.index("ROOT") :].replace("ROOT", "JOINT")
    return "\n".join(["HIERARCHY", nodes + body + "}\n" * len(offsets) + "MOTION", *motion.splitlines()[:2], *frames])


@pytest.mark.parametrize(("offsets", "turn"), [(["0 0 0", "0 90 0"], 0), (["0 0 0", "500 0 0", "0 90 0"], 180)])
def test_nodes_above_the_pelvis_are_not_the_root(tmp_path, load, offsets, turn):
    for folder in ("plain", "rigged"):
        (tmp_path / folder).mkdir()
        for take in range(3):
            text = bvh_text(np.degrees(swinging(90, 38, seed=take)))
            text = text if folder == "plain" else with_nodes_above(text, offsets, turn)
            (tmp_path / folder / f"walk_{take}.bvh").write_text(text)
    plain, rigged = load(tmp_path / "plain"), load(tmp_path / "rigged")
    assert rigged.spec.skeleton.joints == plain.spec.skeleton.joints
    assert (rigged.spec.rig.up, rigged.spec.rig.exact) == (plain.spec.rig.up, True)
    np.testing.assert_allclose(rigged.positions, plain.positions * ([-1, -1, 1] if turn else 1), atol=1e-4)
    turned = positions_of(torch.tensor(rigged.rotations), rigged.spec.rig)
    np.testing.assert_allclose(turned, rigged.positions, atol=1e-4)
