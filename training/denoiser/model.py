"""The noise model in PyTorch."""

import torch
from torch import Tensor, nn

from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.denoiser.model import BAND_UNITS, CONTEXTS, DEPTH, ENCODED, FEATURES, HALVES, NARROW_BANDS, UNITS
from training.band_layers import BandGru, BandLayer
from training.model import Memory


def no_memory(calls: int) -> Memory:
    outputs, cells = torch.zeros(2, calls, DEPTH, UNITS)
    return outputs, cells, torch.zeros(calls, HALVES * BAND_UNITS, BANDS)


class NoiseModel(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        # The kernels work out pairs of rows, so the output is the sum of two.
        self.encoder, self.output = BandLayer(FEATURES, ENCODED), BandLayer(BAND_UNITS, 2)
        self.band_bias = nn.Parameter(torch.zeros(HALVES, ENCODED, BANDS))
        self.input = nn.Linear(ENCODED * NARROW_BANDS, UNITS)
        self.context = nn.Linear(UNITS, (CONTEXTS + 1) * NARROW_BANDS)
        self.lstm = nn.LSTM(UNITS, UNITS, DEPTH)
        for *_, bias in self.lstm.all_weights:
            bias.data[UNITS : 2 * UNITS] += 1  # start by remembering
        self.gru = BandGru(ENCODED + CONTEXTS, BAND_UNITS)

    def forward(self, features: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        """From features (steps, calls, HALVES, FEATURES, BANDS), the gains' log-odds (steps, calls, NARROW_BANDS)."""
        steps, calls = features.shape[:2]
        # The shared layers take each half for a call of its own.
        encoded = self.encoder(features.flatten(1, 2)).add_(self.band_bias.repeat(calls, 1, 1)).relu_()
        heard = self.input(encoded.view(steps, calls, -1)).relu_()
        heard, (outputs, cells) = self.lstm(heard, [part.transpose(0, 1).contiguous() for part in memory[:2]])
        contexts, gains = self.context(heard).split([CONTEXTS * NARROW_BANDS, NARROW_BANDS], -1)
        inputs = torch.cat([encoded, contexts.reshape(steps, -1, CONTEXTS, BANDS)], 2)
        units = self.gru(inputs, memory[2].view(-1, BAND_UNITS, BANDS))
        gains = gains + self.output(units).sum(2).view(steps, calls, -1)
        return gains, (outputs.transpose(0, 1), cells.transpose(0, 1), units[-1].detach().view(calls, -1, BANDS))
