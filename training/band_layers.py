"""The layers that all bands share, as PyTorch modules on tensors of the shape (steps, calls, rows, BANDS)."""

from typing import Any

import torch
from torch import Tensor, nn

from training import band_kernels


def _matrix(inputs: int, outputs: int) -> nn.Parameter:
    """With a last row for the bias."""
    return nn.Parameter(torch.empty(inputs + 1, outputs).uniform_(-1, 1) * inputs**-0.5)


def _arrays(*tensors: Tensor) -> list[Any]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


class BandLayer(nn.Module):  # type: ignore[misc]
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.matrix = _matrix(inputs, outputs)

    def forward(self, rows: Tensor) -> Tensor:
        return _Mix.apply(self.matrix, rows)


class BandGru(nn.Module):  # type: ignore[misc]
    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.new, self.old = _matrix(inputs, 3 * units), _matrix(units, 3 * units)
        self.old.data[-1, units : 2 * units] += torch.linspace(-1, 3, units)  # memories from short to long

    def forward(self, rows: Tensor, first: Tensor) -> Tensor:
        """The units after each step. No gradient reaches `first`."""
        return _Recur.apply(self.new, self.old, rows, first)


class _Mix(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, matrix: Tensor, rows: Tensor) -> Tensor:
        context.kept = _arrays(matrix, rows)
        return torch.from_numpy(band_kernels.mix(*context.kept))

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor, Tensor | None]:
        (matrix, rows), (slopes,) = context.kept, _arrays(slopes)
        of_rows = torch.from_numpy(band_kernels.mix_backward(matrix, slopes)) if context.needs_input_grad[1] else None
        return torch.from_numpy(band_kernels.matrix_gradient(rows, slopes)), of_rows


class _Recur(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, new: Tensor, old: Tensor, rows: Tensor, first: Tensor) -> Tensor:
        new, old, rows, first = _arrays(new, old, rows, first)
        units = band_kernels.recur(new, old, rows, first)
        context.kept = new, old, rows, units
        return torch.from_numpy(units[1:])

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        return *map(torch.from_numpy, band_kernels.recur_backward(*context.kept, *_arrays(slopes))), None
