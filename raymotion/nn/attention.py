"""Sequence blocks for HiT-DVAE: attention with a key-value cache, and the LSTM that its ablation uses instead.

A reader answers query i from the memories up to i. `forward` does so for a whole sequence, and `step` for one more.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from raymotion.nn.gaussian import full_precision


def _attention_precision(x: Tensor) -> Tensor:
    """On a CPU, attention's backward pass over short sequences is over ten times slower in bf16."""
    return full_precision(x) if x.is_cpu else x


class AttentionLayer(nn.Module):
    """One Transformer layer. Position enters as a penalty on distance, which holds at any length."""

    _slopes: Tensor

    def __init__(self, query: int, memory: int, width: int, heads: int, causal: bool) -> None:
        super().__init__()
        self.heads, self.causal = heads, causal
        self.embed, self.query, self.key_value = (
            nn.Linear(query, width),
            nn.Linear(width, width),
            nn.Linear(memory, 2 * width),
        )
        self.merge, self.first_norm, self.second_norm = (
            nn.Linear(width, width),
            nn.LayerNorm(width),
            nn.LayerNorm(width),
        )
        self.feed_forward = nn.Sequential(nn.Linear(width, 4 * width), nn.ReLU(), nn.Linear(4 * width, width))
        # From a head that sees little but the nearest frame to one that sees them all.
        self.register_buffer("_slopes", torch.logspace(2, -6, heads, base=2).view(1, -1, 1, 1), persistent=False)

    def forward(self, queries: Tensor, memories: Tensor) -> Tensor:
        """`[N, L, query]` and `[N, L, memory]` to `[N, L, width]`."""
        times = torch.arange(queries.shape[1], device=queries.device)
        age = times[:, None] - times
        bias = -self._slopes * age.abs()
        if self.causal:
            bias = bias.masked_fill(age < 0, -torch.inf)
        keys, values = self._keys_values(memories)
        return self._attend(queries, keys, values, bias)

    def start(self, length: int) -> "_KeyValueCache":
        return _KeyValueCache(length)

    def step(self, query: Tensor, memories: Tensor, cache: "_KeyValueCache") -> Tensor:
        """Remember `memories [N, L, memory]`, then answer `query [N, query]`. Only without gradients."""
        keys, values = cache.extend(self._keys_values(memories))
        age = torch.arange(keys.shape[2] - 1, -1, -1, device=query.device)
        return self._attend(query[:, None], keys, values, -self._slopes * age)[:, 0]

    def _keys_values(self, memories: Tensor) -> Tensor:
        """`[2, N, heads, L, width / heads]`."""
        return _attention_precision(self.key_value(memories)).unflatten(-1, (2, self.heads, -1)).permute(2, 0, 3, 1, 4)

    def _attend(self, queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor) -> Tensor:
        x = self.embed(queries)
        by_head = _attention_precision(self.query(x)).unflatten(-1, (self.heads, -1)).transpose(1, 2)
        with torch.autocast("cpu", enabled=False):
            read = functional.scaled_dot_product_attention(by_head, keys, values, bias.to(by_head.dtype))
        x = self.first_norm(x + self.merge(read.transpose(1, 2).flatten(2)))
        return self.second_norm(x + self.feed_forward(x))


@dataclass
class _KeyValueCache:
    length: int
    filled: int = 0
    stored: Tensor | None = None

    def extend(self, new: Tensor) -> Tensor:
        if self.stored is None:
            self.stored = new.new_empty(*new.shape[:3], self.length, new.shape[4])
        start, self.filled = self.filled, self.filled + new.shape[3]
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
