"""The SOAP optimiser (Vyas and others, 2024): Adam, in the eigenbases of the covariances of each matrix's gradient."""

from concurrent.futures import Executor
from typing import Any

import torch
from torch import Tensor

_BETAS = (0.95, 0.99)
_NEW_BASES_EVERY_UPDATES = 20
_RIDGE = 1e-7  # of the mean eigenvalue, so that a direction without a gradient keeps its basis vector


class Soap(torch.optim.Optimizer):  # type: ignore[misc]
    def __init__(self, matrices: list[Tensor], rate: float, weight_decay: float, threads: Executor) -> None:
        super().__init__(matrices, {"lr": rate, "weight_decay": weight_decay})
        self._threads = threads

    def step(self) -> None:
        list(self._threads.map(self._update, self.param_groups[0]["params"]))

    def _update(self, matrix: Tensor) -> None:
        (group,) = self.param_groups
        state = self.state[matrix] = self.state[matrix] or _new_state(matrix)
        state["updates"] += 1
        matrix.data -= group["lr"] * (_direction(state, matrix.grad) + group["weight_decay"] * matrix.data)
        for covariance, slopes in zip(state["covariances"], (matrix.grad, matrix.grad.T), strict=True):
            covariance.addmm_(slopes, slopes.T, beta=_BETAS[1], alpha=1 - _BETAS[1])
        if state["updates"] < _NEW_BASES_EVERY_UPDATES or state["updates"] % _NEW_BASES_EVERY_UPDATES == 0:
            _follow_bases(state)


def _new_state(matrix: Tensor) -> dict[str, Any]:
    """The variance is held in the bases, and the mean is not. The lists are for the rows and for the columns."""
    return {
        "updates": 0,
        "mean": torch.zeros_like(matrix),
        "variance": torch.zeros_like(matrix),
        "covariances": [torch.zeros(size, size) for size in matrix.shape],
        "bases": [torch.eye(size) for size in matrix.shape],
    }


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    left, right = state["bases"]
    mean_weight, variance_weight = (1 - beta ** state["updates"] for beta in _BETAS)
    mean = state["mean"].lerp_(gradient, 1 - _BETAS[0]) / mean_weight
    variance = state["variance"].lerp_((left.T @ gradient @ right).square(), 1 - _BETAS[1]) / variance_weight
    return left @ (left.T @ mean @ right / (variance.sqrt() + 1e-10)) @ right.T


def _follow_bases(state: dict[str, Any]) -> None:
    """One power iteration, with the strongest direction first."""
    for side, (covariance, basis) in enumerate(zip(state["covariances"], state["bases"], strict=True)):
        stretched = covariance @ basis + (_RIDGE * covariance.diagonal().mean() + 1e-30) * basis
        order = (basis * stretched).sum(0).argsort(descending=True, stable=True)
        state["variance"] = state["variance"].index_select(side, order)
        basis.copy_(torch.linalg.qr(stretched[:, order]).Q)
