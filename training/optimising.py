"""What fitting the models shares: the optimisers, their schedule, and checkpoints."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

Optimisers = list[torch.optim.Optimizer]

RATE, _BAND_RATE, _BIAS_RATE = 3e-3, 1e-2, 5e-3  # of the wide matrices, of those that all bands share, and of the rest
_WEIGHT_DECAY, _BAND_WEIGHT_DECAY = 0.05, 0.005
_WARM_UP_UPDATES = 50


def new_optimisers(model: Any, kind: Callable[[list[Tensor], float, float], torch.optim.Optimizer]) -> Optimisers:
    """Of `kind` for the matrices, and Adam for the rest."""
    shared = [model.encoder.matrix, model.gru.new, model.gru.old]
    if hasattr(model, "lookahead"):
        shared.append(model.lookahead.matrix)
    wide = [*wide_matrices(model), model.context.weight]
    return with_adam(model, [kind(wide, RATE, _WEIGHT_DECAY), kind(shared, _BAND_RATE, _BAND_WEIGHT_DECAY)])


def wide_matrices(model: Any) -> list[Tensor]:
    """Those of the input layer and the LSTM."""
    return [model.input.weight, *(value for name, value in model.lstm.named_parameters() if name.startswith("weight"))]


def with_adam(model: nn.Module, optimisers: Optimisers) -> Optimisers:
    """Adam gets the parameters that the others leave."""
    taken = {matrix for optimiser in optimisers for matrix in optimiser.param_groups[0]["params"]}
    rest = [value for value in model.parameters() if value not in taken]
    return [*optimisers, torch.optim.Adam(rest, _BIAS_RATE, betas=(0.9, 0.99))]


def schedule(update: int, updates: int) -> float:
    """The share of the learning rate."""
    return min((update + 1) / _WARM_UP_UPDATES, 1 - update / updates)


def step(model: nn.Module, optimisers: Optimisers, share_of_rate: float) -> None:
    nn.utils.clip_grad_norm_(model.parameters(), 1)
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = share_of_rate * optimiser.defaults["lr"]
        optimiser.step()
    model.zero_grad()


def resume(folder: Path, model: nn.Module, optimisers: Optimisers, memory: Any) -> tuple[int, Any]:
    """The updates done and the model's memory, from the checkpoint if there is one."""
    if not (folder / "checkpoint.pt").exists():
        return 0, memory
    done, memory, states = torch.load(folder / "checkpoint.pt")
    for part, state in zip((model, *optimisers), states, strict=True):
        part.load_state_dict(state)
    return done, memory


def save(folder: Path, model: nn.Module, optimisers: Optimisers, done: int, memory: Sequence[Tensor]) -> None:
    states = [part.state_dict() for part in (model, *optimisers)]
    torch.save((done, [part.detach().clone() for part in memory], states), folder / "checkpoint.part")
    (folder / "checkpoint.part").replace(folder / "checkpoint.pt")
