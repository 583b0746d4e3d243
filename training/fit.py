"""Fitting the gain model, and then its look-ahead."""

import numpy as np
import torch
from torch import Tensor, nn

from training.batches import BATCH_CALLS, HELD_OUT_SHARDS, Batches, Run
from training.export import export
from training.loss import losses, near_sounds
from training.model import Model, features_of, no_memory
from training.optimising import new_optimisers, resume, save, schedule, step

_LOSS_SCALE = 100.0
_SAVE_EVERY_UPDATES = 200
_CHECK_EVERY_UPDATES = 1000

_LOOKAHEAD_RATE = 1e-2
_LOOKAHEAD_UPDATES = 0.04  # for each of the gain model's
_LOOKAHEAD_CALLS = 256
_LOOKAHEAD_BATCH_CALLS = 3
# Hindsight can tell a pause between words from a stretch with no near speech, where echo can go at little risk.
_NEARBY_STEPS = 20
_NO_SPEECH_NEARBY_WEIGHT = 8.0


def fit(run: Run, batches: Batches) -> Model:
    """Goes on from the checkpoint in the run's folder, if there is one."""
    torch.manual_seed(run.seed)
    model = Model()
    optimisers = new_optimisers(model)
    first, memory = resume(run.folder, model, optimisers, no_memory(BATCH_CALLS))
    recent = []
    for update in range(first, run.updates):
        rows, keeps = (torch.as_tensor(part) for part in batches.batch(update))
        kept = tuple(part.detach() * keeps[:, None, None] for part in memory)
        gains, verdicts, memory = model(features_of(rows), kept)
        parts = torch.stack(losses(gains, verdicts, rows))
        (_LOSS_SCALE * parts.sum()).backward()
        step(model, optimisers, schedule(update, run.updates))
        recent.append(parts.detach())
        if (done := update + 1) % _SAVE_EVERY_UPDATES == 0 or done == run.updates:
            save(run.folder, model, optimisers, done, memory)
        if done % _CHECK_EVERY_UPDATES == 0 or done == run.updates:
            print(f"update {done}: training {_shown(recent)}; held out {_shown(_check(model, batches))}", flush=True)
            recent.clear()
    return model


def fit_lookahead(run: Run, batches: Batches, model: Model) -> None:
    rng, calls = np.random.default_rng(run.seed), list[tuple[Tensor, ...]]()
    updates = round(_LOOKAHEAD_UPDATES * run.updates)
    for _ in range(-(-min(_LOOKAHEAD_CALLS, updates) // BATCH_CALLS)):
        rows = torch.from_numpy(np.stack([batches.call(rng, run.updates) for _ in range(BATCH_CALLS)], 1))
        calls += zip(*(part.split(1, 1) for part in (rows, *_infer(model, rows))), strict=True)
    optimiser = torch.optim.Adam([*model.lookahead.parameters(), *model.revision.parameters()], _LOOKAHEAD_RATE)
    for update in range(updates):
        for index in rng.integers(len(calls), size=_LOOKAHEAD_BATCH_CALLS):
            rows, gains, verdicts = calls[index]
            parts = losses(model.revise(features_of(rows), gains), verdicts, rows, _hindsight_weights(rows))
            (_LOSS_SCALE * torch.stack(parts).sum()).backward()
        step(model, [optimiser], 1 - update / updates)
    export(model, run.folder)


def _infer(model: Model, rows: Tensor) -> tuple[Tensor, Tensor]:
    memory, outputs = no_memory(rows.shape[1]), []
    with torch.no_grad():
        for chunk in rows.split(100):
            *output, memory = model(features_of(chunk), memory)
            outputs.append(output)
    gains, verdicts = (torch.cat(parts) for parts in zip(*outputs, strict=True))
    return gains, verdicts


def _check(model: Model, batches: Batches) -> list[Tensor]:
    shards = (torch.tensor(batches.shard(shard)).transpose(0, 1).contiguous() for shard in range(-HELD_OUT_SHARDS, 0))
    return [torch.stack(losses(*_infer(model, rows), rows)) for rows in shards]


def _hindsight_weights(rows: Tensor) -> Tensor:
    sounds = near_sounds(rows).float().transpose(0, 2)
    nearby = nn.functional.max_pool1d(sounds, 2 * _NEARBY_STEPS + 1, 1, _NEARBY_STEPS).transpose(0, 2)
    return nearby + _NO_SPEECH_NEARBY_WEIGHT * (1 - nearby)


def _shown(parts: list[Tensor]) -> str:
    damage, leak, noise, verdicts = (1000 * torch.stack(parts).mean(0)).tolist()
    return f"damage {damage:.2f}, leak {leak:.2f}, noise {noise:.2f}, verdicts {verdicts:.2f}"
