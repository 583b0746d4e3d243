"""What fitting the models shares: the optimisers' steps and schedule, and checkpoints."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

Optimisers = list[torch.optim.Optimizer]

_WARM_UP_UPDATES = 50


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
