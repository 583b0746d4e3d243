"""The voice activity detector in PyTorch, and its fitting."""

import numpy as np
import torch
from torch import Tensor, nn

from ptwola.dsp.suppressor.vad import INPUTS, UNITS
from training.batches import BATCH_CALLS, HELD_OUT_SHARDS, Batches, Run
from training.muon import Muon
from training.optimising import resume, save, schedule, step
from training.vad.examples import INPUT_UNIT, LOG_ODDS, LOG_ODDS_UNIT, SPEAKS, UNDER_WAY

_RATE, _BIAS_RATE = 3e-3, 4e-3
_WEIGHT_DECAY = 0.3  # high, since it soon learns the few training voices by their harmonics
_UNDER_WAY_WEIGHT = 0.1  # an error there seldom changes an event
_SAVE_EVERY_UPDATES = 1000


class Vad(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.input, self.lstm, self.output = nn.Linear(INPUTS, UNITS), nn.LSTM(UNITS, UNITS), nn.Linear(UNITS, 1)

    def forward(self, rows: Tensor, memory: tuple[Tensor, ...] | None) -> tuple[Tensor, tuple[Tensor, ...]]:
        """From rows (steps, calls, COLUMNS), the log-odds of near speech."""
        heard, after = self.lstm(self.input(rows[..., :INPUTS] * INPUT_UNIT).relu_(), memory)
        return self.output(heard)[..., 0] + rows[..., LOG_ODDS] * LOG_ODDS_UNIT, after


def fit(run: Run, batches: Batches) -> None:
    """Goes on from the checkpoint in the run's folder, if there is one."""
    torch.manual_seed(run.seed)
    model, recent = Vad(), []
    wide = [model.input.weight, model.lstm.weight_ih_l0, model.lstm.weight_hh_l0]
    rest = [value for value in model.parameters() if all(value is not matrix for matrix in wide)]
    optimisers = [Muon(wide, _RATE, _WEIGHT_DECAY), torch.optim.Adam(rest, _BIAS_RATE)]
    first, memory = resume(run.folder, model, optimisers, tuple(torch.zeros(2, 1, BATCH_CALLS, UNITS)))
    for update in range(first, run.updates):
        rows, keeps = (torch.as_tensor(part) for part in batches.batch(update))
        log_odds, memory = model(rows, tuple(part.detach() * keeps[:, None] for part in memory))
        (error := _cross_entropy(log_odds, rows)).backward()
        step(model, optimisers, schedule(update, run.updates))
        recent.append(error.item())
        if (done := update + 1) % _SAVE_EVERY_UPDATES == 0 or done == run.updates:
            save(run.folder, model, optimisers, done, memory)
            print(f"update {done}: training {np.mean(recent):.4f}; {_check(model, batches)}", flush=True)
            recent.clear()


def _cross_entropy(log_odds: Tensor, rows: Tensor) -> Tensor:
    weights = torch.where(rows[..., UNDER_WAY] > 0, _UNDER_WAY_WEIGHT, 1)
    return nn.functional.binary_cross_entropy_with_logits(log_odds, rows[..., SPEAKS].float(), weights)


def _check(model: Vad, batches: Batches) -> str:
    rows = torch.cat([torch.tensor(batches.shard(shard)) for shard in range(-HELD_OUT_SHARDS, 0)]).transpose(0, 1)
    with torch.no_grad():
        own, first = (_cross_entropy(x, rows) for x in (model(rows, None)[0], rows[..., LOG_ODDS] * LOG_ODDS_UNIT))
    return f"held out {own:.4f}, against the gain model's {first:.4f}"
