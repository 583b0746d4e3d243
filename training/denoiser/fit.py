"""Fitting the noise model. What each update learns from follows from the seed alone."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ptwola.dsp.bank.bands import STEP_S
from training.corpus import Folders, load_corpus
from training.denoiser.examples import Example, example
from training.denoiser.loss import loss
from training.denoiser.mixtures import SECONDS, Stock, make_stock, mix, without_hiss
from training.denoiser.model import NoiseModel, no_memory
from training.denoiser.muon import Muon
from training.export import export
from training.model import Memory
from training.optimising import new_optimisers, resume, save, schedule, step

_BATCH_CALLS = 32
_CHUNK_STEPS = 100
_CHUNKS = round(SECONDS / STEP_S) // _CHUNK_STEPS
_STOCK_SIZE, _STOCK_UPDATES = 1000, 1500
_HELD_OUT_MIXTURES = 64
_KEPT_MEMORY_TURNS = 3  # one mixture in so many follows another, so that the model also works hours into a call
_LOSS_SCALE = 30.0
_SAVE_EVERY_UPDATES = 250


def fit(folder: Path, folders: Folders, seed: int, updates: int) -> None:
    """Goes on from the checkpoint in `folder`, if there is one."""
    corpus, held_out = (without_hiss(load_corpus(folders, held_out=held_out)) for held_out in (False, True))
    rng = np.random.default_rng(seed)
    unheard = make_stock(rng, held_out, _HELD_OUT_MIXTURES)
    checks = [example(mix(rng, unheard)) for _ in range(_HELD_OUT_MIXTURES)]

    @lru_cache(maxsize=2)
    def stock(number: int) -> Stock:
        return make_stock(np.random.default_rng([seed, number, 1]), corpus, min(_STOCK_SIZE, updates))

    @lru_cache(maxsize=2 * _BATCH_CALLS)
    def started(update: int, lane: int) -> Example:
        return example(
            mix(np.random.default_rng([seed, lane, update + _CHUNKS]), stock(max(update, 0) // _STOCK_UPDATES))
        )

    torch.manual_seed(seed)
    model, recent = NoiseModel(), []
    optimisers = new_optimisers(model, Muon)
    first, memory = resume(folder, model, optimisers, no_memory(_BATCH_CALLS))
    for update in range(first, updates):
        # Each lane walks through one mixture after another, and the lanes start theirs at different times.
        places = [divmod(update + lane, _CHUNKS) for lane in range(_BATCH_CALLS)]
        chunks = [_chunk(started(update - chunk, lane), chunk) for lane, (_, chunk) in enumerate(places)]
        keeps = torch.tensor([chunk > 0 or turn % _KEPT_MEMORY_TURNS == 0 for turn, chunk in places])[:, None, None]
        error, memory = _error(model, chunks, tuple(part.detach() * keeps for part in memory))
        (_LOSS_SCALE * error).backward()
        step(model, optimisers, schedule(update, updates))
        recent.append(error.item())
        if (done := update + 1) % _SAVE_EVERY_UPDATES == 0 or done == updates:
            save(folder, model, optimisers, done, memory)
            export(model, folder / "weights.npz")
            with torch.no_grad():
                check = np.mean([_error(model, [each], no_memory(1))[0] for each in checks])
            print(f"update {done}: training {1000 * np.mean(recent):.2f}; held out {1000 * check:.2f}", flush=True)
            recent.clear()


def _chunk(whole: Example, number: int) -> Example:
    return Example(*(part.narrow(0, number * _CHUNK_STEPS, _CHUNK_STEPS) for part in whole))


def _error(model: NoiseModel, examples: list[Example], memory: tuple[Tensor, ...]) -> tuple[Tensor, Memory]:
    features, spectra, wanted = zip(*examples, strict=True)
    log_odds, after = model(torch.stack(features, 1), memory)
    return loss(log_odds.transpose(0, 1), torch.stack(spectra), torch.stack(wanted)), after
