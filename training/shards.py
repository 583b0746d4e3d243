"""The examples on disk, in shards of a few calls. They follow from the seed alone."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from training.corpus import Folders, load_corpus
from training.examples import Rows, random_example

SHARD_CALLS = 50
HELD_OUT_SHARDS = 8


@dataclass(frozen=True)
class Shards:
    """Those with negative numbers are held out, and `count` leaves them out."""

    folder: Path
    seed: int
    count: int

    def path(self, shard: int) -> Path:
        return self.folder / f"examples{shard:+04}.npy"

    def rows(self, shard: int) -> Rows:
        """Shape (SHARD_CALLS, STEPS, COLUMNS), mapped from its file."""
        rows: Rows = np.load(self.path(shard), mmap_mode="c")
        return rows


def make_shards(shards: Shards, folders: Folders, workers: int) -> None:
    """Those that are missing."""
    missing = [shard for shard in range(-HELD_OUT_SHARDS, shards.count) if not shards.path(shard).exists()]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(partial(_make, shards, folders), (missing[n::workers] for n in range(workers))))


def _make(shards: Shards, folders: Folders, numbers: list[int]) -> None:
    threadpool_limits(1)
    corpora = {held_out: load_corpus(folders, held_out=held_out) for held_out in {shard < 0 for shard in numbers}}
    for shard in numbers:
        seeds = ([shards.seed, shard + HELD_OUT_SHARDS, call] for call in range(SHARD_CALLS))
        rows = [random_example(np.random.default_rng(seed), corpora[shard < 0]) for seed in seeds]
        path = shards.path(shard)
        with path.with_suffix(".part").open("wb") as file:
            np.save(file, rows)
        path.with_suffix(".part").replace(path)
