"""Which parts of which calls each batch holds. That follows from the seed alone.

A lane walks through one call after another, and carries the networks' memory along. Groups of lanes take turns, since
the chunks of one call pull the weights the same way: in a row, they would add up to a large error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers
from training.examples import STEPS, Flags, Rows
from training.shards import SHARD_CALLS, Shards

CHUNK_STEPS = 200
CHUNKS = STEPS // CHUNK_STEPS
BATCH_LANES = 16
GROUPS = 48
LANES = GROUPS * BATCH_LANES

# A lane often keeps its memory from call to call, so that the model also works hours into one.
_FRESH_MEMORY_SHARE = 0.5


class Batch(NamedTuple):
    lanes: slice
    calls: Integers  # for each of those lanes, as are the others
    chunks: Integers
    keeps_memory: Flags


def choose_batch(shards: Shards, number: int) -> Batch:
    turn, group = divmod(number, GROUPS)
    lanes, count = np.arange(BATCH_LANES) + group * BATCH_LANES, shards.count * SHARD_CALLS
    finished, chunks = np.divmod(turn + lanes % CHUNKS, CHUNKS)  # the lanes start their calls at different times
    places = (divmod(int(drawn), count) for drawn in finished * LANES + lanes)
    calls = np.array([_order(shards.seed, epoch, count)[place] for epoch, place in places])
    fresh = np.random.default_rng([shards.seed, number]).random(BATCH_LANES) < _FRESH_MEMORY_SHARE
    return Batch(slice(lanes[0], lanes[-1] + 1), calls, chunks, (chunks > 0) | ~fresh)


def batch_rows(examples: list[Rows], batch: Batch) -> Rows:
    """Shape (CHUNK_STEPS, BATCH_LANES, COLUMNS), from each shard's rows."""
    places = zip(*np.divmod(batch.calls, SHARD_CALLS), batch.chunks * CHUNK_STEPS, strict=True)
    return np.stack([examples[shard][call, start : start + CHUNK_STEPS] for shard, call, start in places], 1)


@lru_cache(maxsize=4)
def _order(seed: int, epoch: int, calls: int) -> Integers:
    return np.random.default_rng([seed, epoch, calls]).permutation(calls)
