"""A model's weights, as the file that the kernels' layers are loaded from."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from ptwola.dsp.simd.matrices import in_8_bits
from training.band_layers import BandLayer


def export(model: Any, path: Path) -> None:
    """Each layer is a matrix (inputs, outputs) with one more row, the bias."""
    shared, dense = {}, {}
    if hasattr(model, "gru"):
        shared = {"band_bias": model.band_bias, "band_gates": model.gru.new, "band_recurrent": model.gru.old}
    for name, layer in model.named_children():
        if isinstance(layer, BandLayer):
            shared[name] = layer.matrix
        elif isinstance(layer, nn.Linear):
            dense[name] = torch.cat([layer.weight.T, layer.bias[None]])
    for depth, (of_inputs, of_outputs, *biases) in enumerate(model.lstm.all_weights):
        dense[f"lstm{depth + 1}" if depth else "lstm"] = torch.cat(
            [of_inputs.T, of_outputs.T, torch.add(*biases)[None]]
        )
    stored = {name: matrix.detach().numpy().copy() for name, matrix in (shared | dense).items()}
    for name in dense:  # as the kernels will have them
        stored[name][:-1] = np.multiply(*in_8_bits(stored[name][:-1]))
    np.savez_compressed(path, **{name: matrix.astype(np.float16) for name, matrix in stored.items()})
