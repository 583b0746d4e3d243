"""Fit the gain model to stored examples."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from training.examples import FEATURES, STEPS
from training.model import UNITS, Model, loss, restore, save

_BATCH_CALLS = 48
_CHUNK_STEPS = 100
_LEARNING_RATE = 4e-3


def chunks(calls: list[np.ndarray], rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
    """Each lane of the batch walks through one call after another; the flags say which have just started one."""
    lanes = [np.empty(0)] * _BATCH_CALLS
    first = True
    while True:
        fresh = [len(lane) == 0 or not lane[0, -1] for lane in lanes]
        for index in np.flatnonzero(fresh):
            # The first calls are cut short at random, so that the lanes do not all start calls together.
            length = _CHUNK_STEPS * rng.integers(1, STEPS // _CHUNK_STEPS + 1) if first else STEPS
            lanes[index] = calls[rng.integers(len(calls))][:length]
        yield torch.from_numpy(np.stack([lane[:_CHUNK_STEPS] for lane in lanes], 1)).float(), torch.tensor(fresh)
        lanes, first = [lane[_CHUNK_STEPS:] for lane in lanes], False


def meet_halfway(model: Model, path: Path) -> None:
    """Long training learns its few voices too well. The mean with earlier weights is kinder to those it never heard."""
    earlier = Model()
    restore(earlier.layers(), path)
    for own, other in zip(model.parameters(), earlier.parameters(), strict=True):
        own.data.lerp_(other.data, 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path)
    parser.add_argument("weights", type=Path, help="the .npz to write")
    parser.add_argument("--updates", type=int, default=20_000)
    parser.add_argument("--start", type=Path, help="weights to go on from, at half the learning rate")
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    calls = [call for path in sorted(args.examples.glob("*.npy")) for call in np.load(path, mmap_mode="r")]
    model, first_rate = Model(), _LEARNING_RATE / 2 if args.start else _LEARNING_RATE
    if args.start:
        restore(model.layers(), args.start)
    matrices = [model.input.weight, model.memory.weight_ih_l0, model.memory.weight_hh_l0, model.context.weight]
    rest = [value for value in model.parameters() if all(value is not matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, _LEARNING_RATE, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(rest, _LEARNING_RATE),
    ]
    memory, recent = torch.zeros(1, _BATCH_CALLS, UNITS), []
    for update, (rows, fresh) in zip(range(args.updates), chunks(calls, np.random.default_rng(0)), strict=False):
        log_odds, memory = model(rows[..., :FEATURES], memory.detach() * ~fresh[None, :, None])
        damage, leak = loss(log_odds, rows)
        model.zero_grad()
        (100 * (damage + leak)).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = first_rate * min((update + 1) / 50, 1 - update / args.updates)
            optimiser.step()
        recent.append((damage.item(), leak.item()))
        if (update + 1) % 500 == 0:
            print(update + 1, 1000 * np.mean(recent[-500:], axis=0), flush=True)
            save(model.layers(), args.weights)
    if args.start:
        meet_halfway(model, args.start)
    save(model.layers(), args.weights)


if __name__ == "__main__":
    main()
