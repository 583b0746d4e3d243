"""Which parts of which calls each update learns from. That follows from the seed alone."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers
from training.examples import STEPS, Flags
from training.shards import SHARD_CALLS, Shards

CHUNK_STEPS = 200
CHUNKS = STEPS // CHUNK_STEPS

_FIRST_SHARE = 0.03  # of the shards
# The rest come into use over this share of the updates, so that training need not wait until all are made.
_GROWTH = 0.7
# A lane often keeps its memory from call to call, so that the model also works hours into one.
_FRESH_MEMORY_SHARE = 0.5


class Batch(NamedTuple):
    """For each lane."""

    calls: Integers
    chunks: Integers
    keeps_memory: Flags


@dataclass(frozen=True)
class Run:
    shards: Shards
    updates: int
    lanes: int

    def batch(self, update: int) -> Batch:
        """Each lane walks through one call after another, and the lanes start theirs at different times."""
        chunks = (update + np.arange(self.lanes)) % CHUNKS
        calls, keeps = np.empty_like(chunks), chunks > 0
        for chunk in range(CHUNKS):
            lanes, start = chunks == chunk, update - chunk
            shard, call, memory = np.random.default_rng([self.shards.seed, start + CHUNKS]).random((3, lanes.sum()))
            # While shards come into use, the newer ones are preferred, since the older have had their turns.
            shard = self.shards_in_use(start) * shard ** (0.4 if start < _GROWTH * self.updates else 0.7)
            calls[lanes] = (shard.astype(int) + call) * SHARD_CALLS
            keeps[lanes] |= memory > _FRESH_MEMORY_SHARE
        return Batch(calls, chunks, keeps)

    def shards_in_use(self, update: int) -> int:
        share = _FIRST_SHARE + (1 - _FIRST_SHARE) * max(update, 0) / (_GROWTH * self.updates)
        return math.ceil(min(share, 1) * self.shards.count)
