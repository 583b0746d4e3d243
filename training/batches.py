"""The examples on disk, and which of them each update learns from. Both follow from the seed alone."""

import math
import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from training.corpus import Corpus, Folders, load_corpus
from training.examples import SHARD_CALLS, STEPS, Rows

RandomExample = Callable[[np.random.Generator, Corpus], Rows]

BATCH_CALLS = 32
CHUNK_STEPS = 100
HELD_OUT_SHARDS = 2

_CHUNKS = STEPS // CHUNK_STEPS
_FIRST_SHARDS = 4
# Shards come into use over this share of the updates, so that training need not wait until all are made.
_GROWTH = 0.8
# A lane mostly keeps its memory from call to call, so that the model also works hours into one.
_FRESH_MEMORY_SHARE = 0.5
_POLL_S = 0.5


@dataclass(frozen=True)
class Run:
    folder: Path
    seed: int
    shards: int
    updates: int

    def path(self, shard: int) -> Path:
        """Negative numbers are held out."""
        return self.folder / f"examples{shard:+04}.npy"


def start_batches(run: Run, folders: Folders, random_example: RandomExample) -> "Batches":
    """Another process makes the examples meanwhile."""
    context = multiprocessing.get_context("spawn")
    maker = context.Process(target=_make_examples, args=(run, folders, random_example), daemon=True)
    maker.start()
    return Batches(run, maker.is_alive)


def _make_examples(run: Run, folders: Folders, random_example: RandomExample) -> None:
    """Those that are missing, in the order in which they are needed."""
    corpora = {held_out: load_corpus(folders, held_out=held_out) for held_out in (False, True)}
    first = min(_FIRST_SHARDS, run.shards)
    for shard in [*range(first), *range(-HELD_OUT_SHARDS, 0), *range(first, run.shards)]:
        if (path := run.path(shard)).exists():
            continue
        seeds = ([run.seed, shard + HELD_OUT_SHARDS, call] for call in range(SHARD_CALLS))
        rows = [random_example(np.random.default_rng(seed), corpora[shard < 0]) for seed in seeds]
        with path.with_suffix(".part").open("wb") as file:
            np.save(file, rows)
        path.with_suffix(".part").replace(path)


class Batches:
    """Each lane of a batch walks through one call after another, and the lanes start theirs at different times."""

    def __init__(self, run: Run, still_making: Callable[[], bool]) -> None:
        self._run, self._still_making = run, still_making
        self.shard = cache(self._wait_for)

    def batch(self, update: int) -> tuple[Rows, list[bool]]:
        """Rows (CHUNK_STEPS, BATCH_CALLS, COLUMNS), and whether each lane keeps its memory."""
        chunks, keeps = [], []
        for lane in range(BATCH_CALLS):
            turn, chunk = divmod(update + lane, _CHUNKS)
            rng = np.random.default_rng([self._run.seed, lane, turn])
            chunks.append(self.call(rng, update - chunk)[chunk * CHUNK_STEPS :][:CHUNK_STEPS])
            keeps.append(chunk > 0 or rng.random() > _FRESH_MEMORY_SHARE)
        return np.stack(chunks, 1), keeps

    def call(self, rng: np.random.Generator, update: int) -> Rows:
        """While shards come into use, the newer ones are preferred, since the older have had their turns."""
        run = self._run
        grown = max(update, 0) / (_GROWTH * run.updates)
        shards = min(math.ceil(_FIRST_SHARDS + grown * (run.shards - _FIRST_SHARDS)), run.shards)
        rows: Rows = self.shard(int(shards * rng.random() ** (0.4 if grown < 1 else 0.7)))[rng.integers(SHARD_CALLS)]
        return rows

    def _wait_for(self, shard: int) -> Rows:
        path = self._run.path(shard)
        while not path.exists():
            if not self._still_making() and not path.exists():
                raise RuntimeError(f"{path} could not be made.")
            time.sleep(_POLL_S)
        rows: Rows = np.load(path, mmap_mode="r")
        return rows
