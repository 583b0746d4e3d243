"""Fitting the gain model, its look-ahead and the voice activity detector."""

from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import torch
from torch import Tensor

from training.batches import CHUNK_STEPS, LANES, Batch, batch_rows, choose_batch
from training.export import export
from training.networks import LOSS_NAMES, Networks, new_memory
from training.optimising import RATE, Optimisers, new_optimisers, resume, save, schedule, step, wide_matrices, with_adam
from training.shards import HELD_OUT_SHARDS, Shards
from training.soap import Soap

_BATCHES = 2  # in each update, and each in a thread of its own
_LOSS_SCALE = 100.0
_VAD_WEIGHT_DECAY = 0.3  # high, since it soon learns the few training voices by their harmonics
_SAVE_EVERY_UPDATES = 500
_CHECK_EVERY_UPDATES = 4000


def fit(shards: Shards, updates: int) -> None:
    """Goes on from the checkpoint in the shards' folder, if there is one."""
    torch.manual_seed(shards.seed)
    folder, networks, recent = shards.folder, Networks(), list[Tensor]()
    # The spare thread reads ahead, since the examples may not fit in memory.
    threads = ThreadPoolExecutor(_BATCHES + 1, initializer=torch.set_flush_denormal, initargs=(True,))
    optimisers, weights = _new_optimisers(networks, threads), list(networks.parameters())
    first, memory = resume(folder, networks, optimisers, new_memory(LANES))
    examples = [shards.rows(shard) for shard in range(shards.count)]

    def read(update: int) -> tuple[list[Batch], list[Tensor]]:
        batches = [choose_batch(shards, _BATCHES * update + number) for number in range(_BATCHES)]
        return batches, [torch.from_numpy(batch_rows(examples, batch)) for batch in batches]

    def learn(batch: Batch, rows: Tensor) -> tuple[Tensor, ...]:
        """A batch's losses, and then the gradients."""
        keeps = torch.from_numpy(batch.keeps_memory)
        parts, after = networks(rows, [part[batch.lanes] * keeps[:, None, None] for part in memory])
        for part, latest in zip(memory, after, strict=True):
            part[batch.lanes] = latest
        return parts.detach(), *torch.autograd.grad(_LOSS_SCALE * parts.sum(), weights)

    with threads:
        coming = threads.submit(read, first)
        for update in range(first, updates):
            results = threads.map(learn, *coming.result())
            coming = threads.submit(read, update + 1)
            parts, *gradients = (sum(values) / _BATCHES for values in zip(*results, strict=True))
            for weight, gradient in zip(weights, gradients, strict=True):
                weight.grad = gradient
            step(networks, optimisers, schedule(update, updates))
            recent.append(parts)
            if (done := update + 1) % _SAVE_EVERY_UPDATES == 0 or done == updates:
                save(folder, networks, optimisers, done, memory)
                export(networks.model, folder / "weights.npz")
                export(networks.vad, folder / "vad_weights.npz")
            if done % _CHECK_EVERY_UPDATES == 0 or done == updates:
                checked = _check(networks, shards)
                print(f"update {done}: training {_shown(recent)}; held out {_shown(checked)}", flush=True)
                recent.clear()


def _new_optimisers(networks: Networks, threads: Executor) -> Optimisers:
    soap = partial(Soap, threads=threads)
    of_vad = soap(wide_matrices(networks.vad), RATE, _VAD_WEIGHT_DECAY)
    return [*new_optimisers(networks.model, soap), *with_adam(networks.vad, [of_vad])]


def _check(networks: Networks, shards: Shards) -> list[Tensor]:
    checked = []
    for shard in range(-HELD_OUT_SHARDS, 0):
        rows = torch.from_numpy(shards.rows(shard)).transpose(0, 1)
        memory = new_memory(rows.shape[1])
        for chunk in rows.split(CHUNK_STEPS):
            with torch.no_grad():
                parts, memory = networks(chunk.contiguous(), memory)
            checked.append(parts)
    return checked


def _shown(parts: list[Tensor]) -> str:
    means = (1000 * torch.stack(parts).mean(0)).tolist()
    return ", ".join(f"{name} {mean:.3f}" for name, mean in zip(LOSS_NAMES, means, strict=True))
