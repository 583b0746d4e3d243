"""The gain model, its look-ahead and the voice activity detector as one module, which learns from the same batches."""

import torch
from torch import Tensor, nn

from ptwola.dsp.suppressor.model import LOOKAHEAD_EDGES
from training.loss import Losses, hindsight_weights, losses, voice_loss
from training.model import Features, Model, features_of, no_memory
from training.vad import Vad, no_vad_memory

LOSS_NAMES = (*Losses._fields, "voice", "look-ahead")
_LOOKAHEAD_SHARE = 0.25  # of the lanes; it has few weights to fit
_LOOKAHEAD_WEIGHT = 0.1  # or its gradient would decide how far all are clipped


def new_memory(lanes: int) -> list[Tensor]:
    return [*no_memory(lanes), *no_vad_memory(lanes)]


class Networks(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.model, self.vad = Model(), Vad()

    def forward(self, rows: Tensor, memory: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """The losses, and the memory after these rows."""
        features = features_of(rows)
        outputs, after = self.model(features, memory[:-2])
        voice, vad_after = self.vad(rows, features, outputs, memory[-2:])
        lanes, known = slice(round(_LOOKAHEAD_SHARE * rows.shape[1])), slice(-LOOKAHEAD_EDGES[-1])
        gains, verdicts = (part[:, lanes].detach() for part in (outputs.gains, outputs.verdicts))
        revised = self.model.revise(Features(*(part[:, lanes] for part in features)), gains)
        hindsight = losses(revised[known], verdicts[known], rows[known, lanes], hindsight_weights(rows)[known, lanes])
        parts = [
            *losses(outputs.gains, outputs.verdicts, rows),
            voice_loss(voice, rows),
            _LOOKAHEAD_WEIGHT * sum(hindsight),
        ]
        return torch.stack(parts), [part.detach() for part in (*after, *vad_after)]
