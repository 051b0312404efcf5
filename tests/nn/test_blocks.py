import copy

import numpy as np
import pytest
import scipy.fft
import torch

from raymotion.data.skeleton import H36M, HUMANEVA
from raymotion.nn import graph, norm_tanh
from raymotion.nn.dct import MotionDct, dct_basis
from raymotion.nn.flow import PoseFlow
from raymotion.nn.geometry import coordinates_first, length
from raymotion.nn.losses import angles as angles_module
from raymotion.nn.losses.angles import AngleLimits, Cosines, angles_of
from raymotion.nn.losses.penalties import Motions, l1_diversity
from raymotion.runtime import products
from tests.support import literal
from tests.support.training import assert_same_gradients


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


def test_the_dct_is_scipys_orthonormal_type_2():
    np.testing.assert_allclose(dct_basis(75, 8), scipy.fft.dct(np.eye(75), norm="ortho", axis=0)[:8], atol=1e-12)


def test_errors_in_dct_space_hold_with_fewer_frames_than_terms():
    past = MotionDct(history=3, horizon=9, terms=5).past
    coefficients, frames = torch.randn(2, 4, 6, 3, 5, requires_grad=True), torch.randn(2, 3, 6, 3)
    expected = (past.frames(coefficients) - frames[:, None]).square().sum((2, 3, 4)).mean()
    assert_same_gradients(past.mean_squared_error(coefficients, frames), expected, [coefficients])


@pytest.mark.parametrize("by_joint_from", [0, 10**9])
def test_both_routes_through_a_graph_layer_match_the_equation(by_joint_from, monkeypatch):
    monkeypatch.setattr(norm_tanh, "BY_JOINT_FROM", by_joint_from)
    layer, x, weights = graph.GraphLayer(5, 7, 6), torch.randn(5, 9, 7, requires_grad=True), torch.randn(5, 9, 6)
    for parameter in layer.norm.parameters():
        torch.nn.init.normal_(parameter)
    plain = copy.deepcopy(layer.norm)
    plain(layer.conv(x).transpose(0, 1).flatten(1))
    for training in (True, False):
        layer.train(training)
        expected = literal.graph_layer(layer, x.transpose(0, 1)).transpose(0, 1)
        assert_same_gradients((layer(x) * weights).sum(), (expected * weights).sum(), [x, *layer.parameters()])
    torch.testing.assert_close(layer.norm.state_dict(), plain.state_dict())


def test_the_flows_likelihood_follows_the_change_of_variables():
    flow = PoseFlow(bones=2).double()
    for parameter in flow.parameters():
        torch.nn.init.normal_(parameter, std=0.4)
    x = torch.randn(6, dtype=torch.float64)
    jacobian = torch.autograd.functional.jacobian(lambda v: literal.flow_map(flow, v), x)
    expected = -torch.distributions.Normal(0, 1).log_prob(literal.flow_map(flow, x)).sum() - jacobian.slogdet()[1]
    torch.testing.assert_close(flow(x.view(3, 2, 1))[0], expected)


@pytest.mark.parametrize("skeleton", [H36M, HUMANEVA])
def test_a_mirrored_pose_swaps_left_and_right_angles(skeleton):
    def other_side(name):
        return name.replace("left", "right") if "left" in name else name.replace("right", "left")

    pose = torch.randn(len(skeleton.joints), 3)
    pose[0] = 0
    mirrored = pose[[skeleton.roles[other_side(name)] for name in skeleton.joints]] * torch.tensor([-1, 1, 1])
    angles = angles_of(skeleton)
    cosines = Cosines(skeleton, angles)
    first, second = cosines(cosines.segments(coordinates_first(torch.stack([pose, mirrored])[:, 1:]))).T
    for name in {angle.name for angle in angles}:
        rows = [row for row, angle in enumerate(angles) if angle.name == name]
        torch.testing.assert_close(first[rows], second[rows[::-1]])


def test_limits_admit_the_training_poses_and_skip_a_flat_pelvis(tiny):
    limits = AngleLimits(H36M, tiny.positions)
    assert limits(limits.segments(coordinates_first(torch.tensor(tiny.positions[:, 1:])))) < 1e-10
    assert {a.name for a in angles_of(H36M)} - {a.name for a in limits.angles} == {"pelvis_spine", "pelvis_thigh"}


def test_the_angle_loss_is_unchanged_by_picking_out_the_violating_poses(tiny, monkeypatch):
    monkeypatch.setattr(angles_module, "_POSES_AT_ONCE", 64)
    limits, training = AngleLimits(H36M, tiny.positions), torch.tensor(tiny.positions)
    # Not the training poses themselves: for one that sets a limit, rounding would decide whether it counts.
    typical = training[:, 1:].mean(0)
    joints = (typical + 0.05 * torch.randn(300, 16, 3) * (torch.rand(300, 1, 1) < 0.3)).requires_grad_()
    expected = literal.angle(torch.cat([torch.zeros(300, 1, 3), joints], 1), limits.angles, training, H36M)
    assert_same_gradients(limits(limits.segments(coordinates_first(joints))), expected, [joints])


def test_a_zero_vector_has_a_zero_gradient():
    vectors = torch.zeros(3, 2, requires_grad=True)
    length(vectors).sum().backward()
    assert vectors.grad.eq(0).all()


@pytest.mark.parametrize("largest_dense", [0, 1 << 30])
def test_both_routes_to_the_diversity_term_match_the_equation(largest_dense, monkeypatch):
    monkeypatch.setattr("raymotion.nn.losses.penalties.LARGEST_DENSE_GROUP", largest_dense)
    coefficients, basis = torch.randn(2, 6, 4, 3, 5, requires_grad=True), dct_basis(10, 5).float()
    found = l1_diversity(Motions.from_dct(coefficients, basis), 3, 100.0).mean()
    expected = literal.l1_diversity((coefficients @ basis).view(4, 3, -1), 100.0)
    assert_same_gradients(found, expected, [coefficients])


def test_strided_diversity_is_rescaled_to_all_frames():
    motions = Motions.from_frames(torch.randn(2, 3, 1, 4, 3).expand(-1, -1, 10, -1, -1))
    torch.testing.assert_close(l1_diversity(motions, 3, 100.0, stride=4), l1_diversity(motions, 3, 100.0))


@pytest.mark.skipif(not products.HAS_ONEDNN, reason="needs AVX-512")
@pytest.mark.parametrize("layout", [torch.Tensor.clone, lambda w: w.T.contiguous().T, lambda w: w.repeat(1, 2)[:, :5]])
def test_onednns_product_is_the_plain_one(layout, monkeypatch):
    monkeypatch.setattr(products, "ONEDNN_FROM", 0)
    inputs = x, weight, plus = [torch.randn(shape, requires_grad=True) for shape in ((2, 9, 7), (7, 5), (5,))]
    fast = products.product(x, layout(weight)).sin() + products.product(x[1], layout(weight), plus)
    assert_same_gradients(fast.square().sum(), ((x @ weight).sin() + x[1] @ weight + plus).square().sum(), inputs)
