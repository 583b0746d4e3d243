"""The voice activity detector in PyTorch."""

import torch
from torch import Tensor, nn

from ptwola.dsp.suppressor.features import OVER_NOISE
from ptwola.dsp.suppressor.model import NEAR_SPEECH, SURE_LOG_ODDS, WITHOUT_ECHO
from ptwola.dsp.suppressor.vad import INPUTS, LOG_ODDS_SCALE, MEMORY_SCALE, UNITS
from training.examples import ADVANCE_UNIT, ADVANCES
from training.model import Features, Outputs


def no_vad_memory(calls: int) -> tuple[Tensor, Tensor]:
    return torch.zeros(calls, 1, UNITS), torch.zeros(calls, 1, UNITS)


class Vad(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.input, self.lstm, self.output = nn.Linear(INPUTS, UNITS), nn.LSTM(UNITS, UNITS), nn.Linear(UNITS, 1)

    def forward(
        self, rows: Tensor, features: Features, model: Outputs, memory: list[Tensor]
    ) -> tuple[Tensor, list[Tensor]]:
        """The log-odds of near speech (steps, calls). Its errors teach the gain model's LSTM, but not its outputs."""
        gains = model.gains[:, :, WITHOUT_ECHO].detach().clamp(-SURE_LOG_ODDS, SURE_LOG_ODDS)
        levels, advances = features.bands[:, :, OVER_NOISE], rows[..., ADVANCES:] * ADVANCE_UNIT
        inputs = torch.cat([MEMORY_SCALE * model.heard, LOG_ODDS_SCALE * gains, levels, advances], -1)
        heard, after = self.lstm(self.input(inputs).relu_(), [part.transpose(0, 1) for part in memory])
        log_odds = self.output(heard)[..., 0] + model.verdicts[..., NEAR_SPEECH].detach()
        return log_odds, [part.transpose(0, 1) for part in after]
