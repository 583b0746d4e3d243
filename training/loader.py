"""The rows of each batch, on the device that trains."""

import torch
from torch import Tensor

from training.batches import CHUNK_STEPS, CHUNKS, Run
from training.examples import COLUMNS
from training.shards import HELD_OUT_SHARDS, SHARD_CALLS, ShardMakers


class Loader:
    """A GPU holds all examples, since the host could not gather them fast enough. A CPU reads them from their files."""

    def __init__(self, run: Run, makers: ShardMakers, device: torch.device) -> None:
        self._run, self._makers, self.device = run, makers, device
        self._shards: list[Tensor] = []
        calls = 0 if device.type == "cpu" else run.shards.count * SHARD_CALLS
        self._held = torch.empty(calls, CHUNKS, CHUNK_STEPS, COLUMNS, dtype=torch.int8, device=device)

    def batch(self, update: int) -> tuple[Tensor, Tensor]:
        """Rows (CHUNK_STEPS, lanes, COLUMNS), and whether each lane keeps its memory."""
        for shard in range(len(self._shards), self._run.shards_in_use(update)):
            rows = torch.from_numpy(self._makers.wait_for(shard)).unflatten(1, (CHUNKS, CHUNK_STEPS))
            self._shards.append(self._held.split(SHARD_CALLS)[shard].copy_(rows) if len(self._held) else rows)
        calls, chunks, keeps = (
            torch.from_numpy(part).to(self.device, non_blocking=True) for part in self._run.batch(update)
        )
        if len(self._held):
            return self._held[calls, chunks].transpose(0, 1).contiguous(), keeps
        places = zip(calls.tolist(), chunks.tolist(), strict=True)
        return torch.stack([self._shards[n // SHARD_CALLS][n % SHARD_CALLS, chunk] for n, chunk in places], 1), keeps

    def held_out(self) -> list[Tensor]:
        """Each shard's rows (STEPS, SHARD_CALLS, COLUMNS)."""
        shards = (torch.from_numpy(self._makers.wait_for(shard)) for shard in range(-HELD_OUT_SHARDS, 0))
        return [rows.to(self.device).transpose(0, 1) for rows in shards]
