"""The gain model and its look-ahead in PyTorch."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.suppressor.model import (
    BAND_FEATURES,
    BAND_UNITS,
    CONTEXTS,
    ENCODED,
    FEATURES,
    GAINS,
    LAYERS,
    LOOKAHEAD_EDGES,
    SURE_LOG_ODDS,
    UNITS,
    VERDICTS,
    WITHOUT_ECHO,
)
from training.band_layers import BandGru, BandLayer
from training.examples import FEATURE_UNIT

Memory = tuple[Tensor, Tensor, Tensor]
"""The LSTM's outputs and cells (calls, 1, UNITS), and the band GRU's units (calls, BAND_UNITS, BANDS)."""


class Features(NamedTuple):
    bands: Tensor  # (steps, calls, BAND_FEATURES, BANDS)
    call: Tensor  # (steps, calls, CALL_FEATURES)


class Outputs(NamedTuple):
    gains: Tensor  # (steps, calls, GAINS, BANDS): log-odds, as are the verdicts
    verdicts: Tensor  # (steps, calls, VERDICTS)
    heard: Tensor  # (steps, calls, UNITS): the LSTM's outputs


def features_of(rows: Tensor) -> Features:
    bands, call = (part.float().mul_(FEATURE_UNIT) for part in rows[..., :FEATURES].split(BAND_FEATURES * BANDS, -1))
    return Features(bands.unflatten(2, (BAND_FEATURES, BANDS)), call)


def no_memory(calls: int) -> Memory:
    return torch.zeros(calls, 1, UNITS), torch.zeros(calls, 1, UNITS), torch.zeros(calls, BAND_UNITS, BANDS)


class Model(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.output = BandLayer(*LAYERS["encoder"]), BandLayer(*LAYERS["output"])
        self.band_bias = nn.Parameter(torch.zeros(ENCODED, BANDS))
        self.input, self.context = nn.Linear(*LAYERS["input"]), nn.Linear(*LAYERS["context"])
        self.lstm = nn.LSTM(UNITS, UNITS)
        self.lstm.bias_hh_l0.data[UNITS : 2 * UNITS] += 1  # start by remembering
        self.gru = BandGru(ENCODED + CONTEXTS, BAND_UNITS)
        self.lookahead, self.revision = BandLayer(*LAYERS["lookahead"]), BandLayer(*LAYERS["revision"])
        self.revision.matrix.data.zero_()

    def forward(self, features: Features, memory: list[Tensor]) -> tuple[Outputs, Memory]:
        encoded = self.encoder(features.bands).add_(self.band_bias).relu_()
        # In two parts, which spares copying them into one.
        of_bands, of_call = self.input.weight.split(ENCODED * BANDS, 1)
        heard = linear(encoded.flatten(2), of_bands, self.input.bias) + linear(features.call, of_call)
        heard, (outputs, cells) = self.lstm(heard.relu_(), [part.transpose(0, 1) for part in memory[:2]])
        contexts, gains, verdicts = self.context(heard).split([CONTEXTS * BANDS, GAINS * BANDS, VERDICTS], -1)
        units = self.gru(torch.cat([encoded, contexts.unflatten(2, (CONTEXTS, BANDS))], 2), memory[2])
        gains = gains.unflatten(2, (GAINS, BANDS)) + self.output(units)
        return Outputs(gains, verdicts, heard), (outputs.transpose(0, 1), cells.transpose(0, 1), units[-1].detach())

    def revise(self, features: Features, gains: Tensor) -> Tensor:
        """Gains (steps, calls, GAINS, BANDS) that know what follows."""
        sure = gains[:, :, WITHOUT_ECHO].clamp(-SURE_LOG_ODDS, SURE_LOG_ODDS)
        openness = sure.sigmoid().mean(-1, keepdim=True).expand_as(sure)
        inputs = torch.cat([features.bands, _span_means(sure / SURE_LOG_ODDS), _span_means(openness)], 2)
        return gains + self.revision(self.lookahead(inputs).relu_())


def _span_means(values: Tensor) -> Tensor:
    """(steps, calls, BANDS) to (steps, calls, spans, BANDS). Zeros stand in beyond the ends."""
    before, steps = -LOOKAHEAD_EDGES[0], len(values)
    sums = pad(values, (0, 0, 0, 0, before + 1, LOOKAHEAD_EDGES[-1])).cumsum(0)
    spans = pairwise(before + edge for edge in LOOKAHEAD_EDGES)
    return torch.stack([(sums[end:][:steps] - sums[start:][:steps]) / (end - start) for start, end in spans], 2)
