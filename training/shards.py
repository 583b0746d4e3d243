"""The examples on disk, in shards that other processes make during the training. They follow from the seed alone."""

import multiprocessing
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from training.corpus import Folders, load_corpus
from training.examples import Rows, random_example

SHARD_CALLS = 50
HELD_OUT_SHARDS = 8

_POLL_S = 0.2


@dataclass(frozen=True)
class Shards:
    folder: Path
    seed: int
    count: int

    def path(self, shard: int) -> Path:
        """Negative numbers are held out."""
        return self.folder / f"examples{shard:+04}.npy"


class ShardMakers:
    """They make the shards that are missing, in the order in which they are needed."""

    def __init__(self, shards: Shards, folders: Folders, workers: int) -> None:
        self.shards, context = shards, multiprocessing.get_context("spawn")
        numbers = range(-HELD_OUT_SHARDS, shards.count)
        tasks = [(shards, folders, numbers[worker::workers]) for worker in range(workers)]
        self._workers = [context.Process(target=_make, args=task, daemon=True) for task in tasks]
        for worker in self._workers:
            worker.start()

    def wait_for(self, shard: int) -> Rows:
        """Shape (SHARD_CALLS, STEPS, COLUMNS), mapped from its file."""
        path, worker = self.shards.path(shard), self._workers[(shard + HELD_OUT_SHARDS) % len(self._workers)]
        while not path.exists():
            if not worker.is_alive() and not path.exists():
                raise RuntimeError(f"{path} could not be made.")
            time.sleep(_POLL_S)
        rows: Rows = np.load(path, mmap_mode="c")
        return rows


def _make(shards: Shards, folders: Folders, numbers: range) -> None:
    threadpool_limits(1)
    corpora = {held_out: load_corpus(folders, held_out=held_out) for held_out in (False, True)}
    for shard in numbers:
        if (path := shards.path(shard)).exists():
            continue
        seeds = ([shards.seed, shard + HELD_OUT_SHARDS, call] for call in range(SHARD_CALLS))
        rows = [random_example(np.random.default_rng(seed), corpora[shard < 0]) for seed in seeds]
        with path.with_suffix(".part").open("wb") as file:
            np.save(file, rows)
        path.with_suffix(".part").replace(path)
