"""The Muon optimiser (Jordan and others, 2024). PyTorch's own works in bfloat16, which many CPUs do 20 times slower."""

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
_ADAM_RMS = 0.2  # so that it can share Adam's learning rate


class Muon(torch.optim.Optimizer):  # type: ignore[misc]
    def __init__(self, matrices: list[Tensor], rate: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "weight_decay": weight_decay})

    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix)).lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalised(matrix.grad.lerp(mean, _MOMENTUM)) * _ADAM_RMS * max(matrix.shape) ** 0.5
            matrix.data -= group["lr"] * (direction + group["weight_decay"] * matrix.data)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > len(matrix.T):
        return _orthogonalised(matrix.T).T
    first, third, fifth = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = first * matrix + (third * gram + fifth * gram @ gram) @ matrix
    return matrix
