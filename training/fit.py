"""Fit the gain model to stored examples, and write its weights in the form that `ptwola.dsp.gain_model` reads."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ptwola.dsp.gain_model import BAND_FEATURES, BANDS, CONTEXTS
from training.examples import FEATURES, STEPS

_UNITS = 96
_BAND_UNITS = 16
_BATCH_CALLS = 48
_CHUNK_STEPS = 100
_LEARNING_RATE = 4e-3
_ECHO_WEIGHT = 1.0
_ECHO_FOUND, _UNHEARD = BAND_FEATURES * BANDS, BAND_FEATURES * BANDS + 1
_GREETING_WEIGHT = 3.0  # before the delay is known, a voice agent hearing itself is the worse mistake
_ALONE_WEIGHT = 3.0  # echo with no near speech over it is what callers notice most


class Model(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.input = nn.Linear(FEATURES, _UNITS)
        self.memory = nn.GRU(_UNITS, _UNITS)
        self.context = nn.Linear(_UNITS, CONTEXTS * BANDS)
        self.band = nn.Linear(BAND_FEATURES + CONTEXTS - 1, _BAND_UNITS)
        self.output = nn.Linear(_BAND_UNITS, 1)

    def forward(self, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Features (steps, calls, FEATURES) to log-odds (steps, calls, BANDS)."""
        heard, memory = self.memory(self.input(features).relu(), memory)
        context = self.context(heard)
        own = torch.cat([features[..., : BAND_FEATURES * BANDS], context[..., BANDS:]], -1)
        own = own.view(-1, self.band.in_features, BANDS).transpose(0, 1).flatten(1)
        hidden = torch.addmm(self.band.bias[:, None], self.band.weight, own).relu_()
        return context[..., :BANDS] + (self.output.weight @ hidden).view(
            *heard.shape[:2], BANDS
        ) + self.output.bias, memory

    def save(self, path: Path) -> None:
        layers = {name: getattr(self, name) for name in ("input", "context", "band", "output")}
        pairs = {name: (layer.weight, layer.bias) for name, layer in layers.items()}
        pairs["gates"] = self.memory.weight_ih_l0, self.memory.bias_ih_l0
        pairs["recurrent"] = self.memory.weight_hh_l0, self.memory.bias_hh_l0
        matrices = {name: torch.cat([weight.T, bias[None]]) for name, (weight, bias) in pairs.items()}
        np.savez_compressed(path, **{name: matrix.detach().half().numpy() for name, matrix in matrices.items()})


def loss(log_odds: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Loudness taken from the near talker, and loudness added by the echo that is left over what masks it."""
    speech, noise, residual = rows[..., FEATURES:-2].exp2().split(BANDS, -1)
    echo_level, real = rows[..., -2:-1].exp2(), rows[..., -1:]
    gain = log_odds.sigmoid() + 1e-6
    damage = (speech + 0.015 * noise).pow(0.45) * (1 - gain.pow(0.7)).square()
    reference = echo_level.pow(0.7)
    mask = (0.1 * speech + 0.03 * noise) / reference + 1e-8
    leak = ((gain.square() * residual / reference + mask).pow(0.175) - mask.pow(0.175)).square()
    alone = 1 + (_ALONE_WEIGHT - 1) * (speech.sum(-1, keepdim=True) < 1e-3)
    greeting = 1 + (_GREETING_WEIGHT - 1) * (1 - rows[..., _ECHO_FOUND, None]) * (rows[..., _UNHEARD, None] < 0.6)
    return (damage * real).mean(), (leak * alone * greeting * real).mean()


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=Path)
    parser.add_argument("weights", type=Path, help="the .npz to write")
    parser.add_argument("--updates", type=int, default=30_000)
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    calls = [call for path in sorted(args.examples.glob("*.npy")) for call in np.load(path, mmap_mode="r")]
    model = Model()
    matrices = [model.input.weight, model.memory.weight_ih_l0, model.memory.weight_hh_l0, model.context.weight]
    rest = [value for value in model.parameters() if all(value is not matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, _LEARNING_RATE, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(rest, _LEARNING_RATE),
    ]
    memory, recent = torch.zeros(1, _BATCH_CALLS, _UNITS), []
    for update, (rows, fresh) in zip(range(args.updates), chunks(calls, np.random.default_rng(0)), strict=False):
        log_odds, memory = model(rows[..., :FEATURES], memory.detach() * ~fresh[None, :, None])
        damage, leak = loss(log_odds, rows)
        model.zero_grad()
        (100 * (damage + _ECHO_WEIGHT * leak)).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min((update + 1) / 50, 1 - update / args.updates)
            optimiser.step()
        recent.append((damage.item(), leak.item()))
        if (update + 1) % 500 == 0:
            print(update + 1, 1000 * np.mean(recent[-500:], axis=0), flush=True)
            model.save(args.weights)
    model.save(args.weights)


if __name__ == "__main__":
    main()
