import pytest
import torch

from raymotion.nn.nearest import INDEXED_FROM, NearestIndex


@pytest.mark.parametrize("rank", [5, 80], ids=["smooth", "noise"])
def test_the_index_finds_what_comparing_every_vector_finds(rank):
    generator = torch.Generator().manual_seed(0)
    vectors = torch.randn(INDEXED_FROM + 20, rank, generator=generator) @ torch.randn(rank, 80, generator=generator)
    queries, vectors = (vectors + 3).split([20, INDEXED_FROM])
    expected = torch.cdist(queries.double(), vectors.double()).topk(7, largest=False).indices
    assert torch.equal(NearestIndex(vectors).nearest(queries, 7), expected)
