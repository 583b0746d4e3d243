"""Fitting the gain model, its look-ahead and the voice activity detector, all on the same batches."""

import torch
from torch import Tensor, nn

from ptwola.dsp.suppressor.model import LOOKAHEAD_EDGES
from training.batches import CHUNK_STEPS, Run
from training.examples import COLUMNS
from training.export import export
from training.loader import Loader
from training.loss import Losses, hindsight_weights, losses, voice_loss
from training.model import Features, Model, features_of, no_memory
from training.muon import Muon
from training.optimising import Optimisers, new_optimisers, resume, save, schedule, step
from training.vad import Vad, no_vad_memory

_LOSS_SCALE = 100.0
_LOSS_NAMES = (*Losses._fields, "voice", "look-ahead")
_SAVE_EVERY_UPDATES = 500
_CHECK_EVERY_UPDATES = 2000
_LOOKAHEAD_SHARE = 0.25  # of the lanes; it has few weights to fit
_LOOKAHEAD_WEIGHT = 0.1  # or its gradient would decide how far all are clipped
_VAD_RATE, _VAD_BIAS_RATE = 3e-3, 4e-3
_VAD_WEIGHT_DECAY = 0.3  # high, since it soon learns the few training voices by their harmonics


class Networks(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.model, self.vad = Model(), Vad()

    def forward(self, rows: Tensor, *memory: Tensor) -> tuple[Tensor, ...]:
        """The losses, and then the parts of the memory after these rows."""
        features = features_of(rows)
        outputs, after = self.model(features, memory[:-2])
        voice, vad_after = self.vad(rows, features, outputs, memory[-2:])
        lanes, known = slice(max(round(_LOOKAHEAD_SHARE * rows.shape[1]), 1)), slice(-LOOKAHEAD_EDGES[-1])
        gains, verdicts = (part[:, lanes].detach() for part in (outputs.gains, outputs.verdicts))
        revised = self.model.revise(Features(*(part[:, lanes] for part in features)), gains)
        hindsight = losses(revised[known], verdicts[known], rows[known, lanes], hindsight_weights(rows)[known, lanes])
        parts = [
            *losses(outputs.gains, outputs.verdicts, rows),
            voice_loss(voice, rows),
            _LOOKAHEAD_WEIGHT * sum(hindsight),
        ]
        return torch.stack(parts), *(part.detach() for part in (*after, *vad_after))


def fit(run: Run, loader: Loader) -> None:
    """Goes on from the checkpoint in the run's folder, if there is one."""
    torch.manual_seed(run.shards.seed)
    folder, networks = run.shards.folder, Networks().to(loader.device)
    optimisers = [*new_optimisers(networks.model), *_vad_optimisers(networks.vad)]
    first, memory = resume(folder, networks, optimisers, _no_memory(run.lanes, loader.device))
    held_out, recent = loader.held_out(), []
    if loader.device.type == "cuda":
        _speed_up(networks, run.lanes, loader.device)
    for update in range(first, run.updates):
        rows, keeps = loader.batch(update)
        parts, *memory = networks(rows, *(part * keeps[:, None, None] for part in memory))
        (_LOSS_SCALE * parts.sum()).backward()
        step(networks, optimisers, schedule(update, run.updates))
        recent.append(parts.detach().clone())
        if (done := update + 1) % _SAVE_EVERY_UPDATES == 0 or done == run.updates:
            save(folder, networks, optimisers, done, memory)
            export(networks.model, folder / "weights.npz")
            export(networks.vad, folder / "vad_weights.npz")
        if done % _CHECK_EVERY_UPDATES == 0 or done == run.updates:
            checked = _check(networks, held_out)
            print(f"update {done}: training {_shown(recent)}; held out {_shown(checked)}", flush=True)
            recent.clear()


def _vad_optimisers(vad: Vad) -> Optimisers:
    wide = [vad.input.weight, vad.lstm.weight_ih_l0, vad.lstm.weight_hh_l0]
    rest = [value for value in vad.parameters() if all(value is not matrix for matrix in wide)]
    return [Muon(wide, _VAD_RATE, _VAD_WEIGHT_DECAY), torch.optim.Adam(rest, _VAD_BIAS_RATE)]


def _no_memory(lanes: int, device: torch.device) -> tuple[Tensor, ...]:
    return tuple(part.to(device) for part in (*no_memory(lanes), *no_vad_memory(lanes)))


def _speed_up(networks: Networks, lanes: int, device: torch.device) -> None:
    """A pass is thousands of small kernels, which a GPU runs faster than Python can start them one by one."""
    torch.set_float32_matmul_precision("high")
    rows = torch.zeros(CHUNK_STEPS, lanes, COLUMNS, dtype=torch.int8, device=device)
    torch.cuda.make_graphed_callables(networks, (rows, *_no_memory(lanes, device)))


def _check(networks: Networks, shards: list[Tensor]) -> list[Tensor]:
    checked = []
    for rows in shards:
        memory = list(_no_memory(rows.shape[1], rows.device))
        for chunk in rows.split(CHUNK_STEPS):
            with torch.no_grad():
                parts, *memory = Networks.forward(networks, chunk.contiguous(), *memory)  # a graph has one shape
            checked.append(parts)
    return checked


def _shown(parts: list[Tensor]) -> str:
    means = (1000 * torch.stack(parts).mean(0)).tolist()
    return ", ".join(f"{name} {mean:.3f}" for name, mean in zip(_LOSS_NAMES, means, strict=True))
