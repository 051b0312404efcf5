"""Sequence blocks for HiT-DVAE: attention with a key-value cache, and the LSTM that its ablation uses instead.

A reader answers query i from the memories up to i. `forward` does so for a whole sequence, and `step` for one more.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from raymotion.runtime.precision import full_precision
from raymotion.runtime.products import Linear

CPU_CHUNK = 1 << 19
"""Values of a layer's output that a CPU works on at a time, so that the intermediate ones stay in its cache."""


def _attention_precision(x: Tensor) -> Tensor:
    """Convert `x` to the precision in which attention is fastest.

    On a CPU, attention's backward pass over short sequences is over ten times slower in bf16.
    """
    return full_precision(x) if x.is_cpu else x


class AttentionLayer(nn.Module):
    """One Transformer layer. Position enters as an ALiBi bias, which holds at any length."""

    _slopes: Tensor

    def __init__(self, query: int, memory: int, width: int, heads: int, causal: bool) -> None:
        super().__init__()
        self.heads = heads
        self.causal = causal
        self.embed = Linear(query, width)
        self.query = Linear(width, width)
        self.key_value = Linear(memory, 2 * width)
        self.merge = Linear(width, width)
        self.first_norm = nn.LayerNorm(width)
        self.second_norm = nn.LayerNorm(width)
        self.feed_forward = nn.Sequential(Linear(width, 4 * width), nn.ReLU(inplace=True), Linear(4 * width, width))
        # From a head that sees little but the nearest frame to one that sees them all.
        self.register_buffer("_slopes", torch.logspace(2, -6, heads, base=2).view(1, -1, 1, 1), persistent=False)

    def forward(self, queries: Tensor, memories: Tensor) -> Tensor:
        """`[N, L, query]` and `[N, L, memory]` to `[N, L, width]`."""
        times = torch.arange(queries.shape[1], device=queries.device)
        age = times[:, None] - times
        bias = -self._slopes * age.abs()
        if self.causal:
            bias = bias.masked_fill(age < 0, -torch.inf)
        size = max(1, CPU_CHUNK // (len(times) * self.embed.out_features)) if queries.is_cpu else len(queries)
        answers = [
            self._attend(some, self._keys_values(theirs), bias)
            for some, theirs in zip(queries.split(size), memories.split(size), strict=True)
        ]
        return torch.cat(answers) if len(answers) > 1 else answers[0]

    def start(self, length: int) -> "_KeyValueCache":
        return _KeyValueCache(length)

    def step(self, query: Tensor, memories: Tensor, cache: "_KeyValueCache") -> Tensor:
        """Remember `memories [N, L, memory]`, then answer `query [N, query]`. Only without gradients."""
        known = cache.extend(self._keys_values(memories))
        age = torch.arange(cache.filled - 1, -1, -1, device=query.device)
        return self._attend(query[:, None], known, -self._slopes * age)[:, 0]

    def _keys_values(self, memories: Tensor) -> Tensor:
        """`[2, N, heads, L, width / heads]`."""
        return _attention_precision(self.key_value(memories)).unflatten(-1, (2, self.heads, -1)).permute(2, 0, 3, 1, 4)

    def _attend(self, queries: Tensor, keys_values: Tensor, bias: Tensor) -> Tensor:
        keys, values = keys_values
        x = self.embed(queries)
        by_head = _attention_precision(self.query(x)).unflatten(-1, (self.heads, -1)).transpose(1, 2)
        with torch.autocast("cpu", enabled=False):
            read = functional.scaled_dot_product_attention(by_head, keys, values, bias.to(by_head.dtype))
        x = self.first_norm(x + self.merge(read.transpose(1, 2).flatten(2)))
        # Flat, so that the in-place ReLU does not act on a view, whose backward pass copies.
        return self.second_norm(x + self.feed_forward(x.flatten(0, 1)).view_as(x))


@dataclass
class _KeyValueCache:
    length: int
    filled: int = 0
    stored: Tensor | None = None

    def extend(self, new: Tensor) -> Tensor:
        if self.stored is None:
            self.stored = new.new_empty(*new.shape[:3], self.length, new.shape[4])
        start = self.filled
        self.filled = self.filled + new.shape[3]
        self.stored[:, :, :, start : self.filled] = new
        return self.stored[:, :, :, : self.filled]


class LstmLayer(nn.Module):
    """An LSTM sums up the memories, and a perceptron joins that with the query."""

    def __init__(self, query: int, memory: int, width: int, causal: bool) -> None:
        super().__init__()
        self.lstm = nn.LSTM(memory, width, batch_first=True, bidirectional=not causal)
        summary = width if causal else 2 * width
        self.join = nn.Sequential(nn.Linear(query + summary, width), nn.ReLU(), nn.Linear(width, width), nn.Tanh())

    def forward(self, queries: Tensor, memories: Tensor) -> Tensor:
        return self.join(torch.cat([queries, self.lstm(memories)[0]], dim=-1))

    def start(self, length: int) -> dict[str, Any]:
        return {"state": None}

    def step(self, query: Tensor, memories: Tensor, cache: dict[str, Any]) -> Tensor:
        summaries, cache["state"] = self.lstm(memories, cache["state"])
        return self.join(torch.cat([query, summaries[:, -1]], dim=-1))
