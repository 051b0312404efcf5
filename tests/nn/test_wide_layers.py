"""The paths that only large layers take on a CPU, forced on small ones."""

import pytest
import torch

from raymotion.nn import attention
from raymotion.nn.recurrent import GruDecoder, GruEncoder
from raymotion.runtime import products, repeated
from tests.support.training import assert_same_gradients


@pytest.fixture(params=["blas", "onednn"])
def widen(request, monkeypatch):
    if request.param == "onednn" and not products.HAS_ONEDNN:
        pytest.skip("needs AVX-512")
    torch.manual_seed(0)

    def switch():
        monkeypatch.setattr(repeated, "WIDE_FROM", 0)
        monkeypatch.setattr(attention, "CPU_CHUNK", 100)
        if request.param == "onednn":
            monkeypatch.setattr(products, "ONEDNN_FROM", 0)
            monkeypatch.setattr(products, "TRANSPOSED_ROWS", 4)

    return switch


def assert_unchanged_by(widen, loss, inputs):
    plain = loss()
    widen()
    assert_same_gradients(loss(), plain, [value for value in inputs if value.requires_grad])


def test_a_wide_encoder_is_torchs_gru(widen):
    encoder, poses = GruEncoder(6, 8), torch.randn(5, 7, 6, requires_grad=True)
    assert_unchanged_by(widen, lambda: encoder(poses).sin().sum(), [poses, *encoder.parameters()])


@pytest.mark.parametrize("frozen", [False, True])
def test_a_wide_decoder_is_the_narrow_one(widen, frozen):
    decoder = GruDecoder(6, 3, 8, (4,), residual=False).requires_grad_(not frozen)
    inputs = [torch.randn(5, size, requires_grad=True) for size in (8, 3, 6)]
    assert_unchanged_by(widen, lambda: decoder(*inputs, 7).sin().sum(), [*inputs, *decoder.parameters()])


def test_a_wide_encoder_learns_in_bf16(widen):
    encoder, poses = GruEncoder(6, 8), torch.randn(5, 7, 6)
    exact = torch.autograd.grad(encoder(poses).sum(), list(encoder.parameters()))
    widen()
    with torch.autocast("cpu", torch.bfloat16):
        loss = encoder(poses).float().sum()
    for rounded, wanted in zip(torch.autograd.grad(loss, list(encoder.parameters())), exact, strict=True):
        assert (rounded - wanted).norm() < 0.03 * wanted.norm()


def test_a_second_backward_pass_gives_the_same_weight_gradient(widen):
    widen()
    encoder = GruEncoder(6, 8)
    loss = encoder(torch.randn(5, 7, 6)).sum()
    first, second = (torch.autograd.grad(loss, encoder.gru.weight_hh_l0, retain_graph=True) for _ in range(2))
    torch.testing.assert_close(first, second)


@pytest.mark.parametrize("causal", [False, True])
def test_attention_in_uneven_chunks_is_attention_at_once(widen, causal):
    layer = attention.AttentionLayer(3, 4, 8, heads=2, causal=causal)
    inputs = [torch.randn(5, 6, size, requires_grad=True) for size in (3, 4)]
    assert_unchanged_by(widen, lambda: layer(*inputs).sin().sum(), [*inputs, *layer.parameters()])
