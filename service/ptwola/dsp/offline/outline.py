"""What the alignment keeps of a recording: some minutes of it in mono at 8 kHz, and a fingerprint for each 10 ms."""

from functools import cache
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

from ptwola.dsp.arrays import Bytes, Reals, Samples
from ptwola.dsp.bank.bands import STEP_S
from ptwola.dsp.bank.dft import new_transform
from ptwola.dsp.bank.far_history import NEXT_CHANNEL_WEIGHT, new_far_history
from ptwola.dsp.bank.fingerprint import SIZE, UNIT
from ptwola.dsp.buffers.input_checks import checked_peak
from ptwola.dsp.delay.file_match import take_fingerprints
from ptwola.dsp.offline.sources import BlockSource
from ptwola.dsp.plan import Plan
from ptwola.dsp.plan.presets import Choices, make_plan
from ptwola.dsp.simd.handle import handle

RATE = 8000
STEP_SAMPLES = round(STEP_S * RATE)
_BLOCK_S = 10
_SPARE_S = 60
_LEAD_IN_STEPS = 4  # a frame reaches back before its step


def steps(seconds: float) -> int:
    return round(seconds / STEP_S)


def moving_mean(values: NDArray[Any], count: int) -> Reals:
    """Centred, with zeros beyond the ends."""
    return np.convolve(values, np.full(count, 1 / count, np.float32))[count // 2 :][: len(values)]


@cache
def _plan() -> Plan:
    unset = dict.fromkeys(Choices.__annotations__)
    chosen = {"preset": "default", "structure": "pt-wola", "noise_reduction": "off"}
    return make_plan(Choices(**unset | chosen | {"sample_rate": RATE, "far_channels": 1, "mic_channels": 1}))  # type: ignore[arg-type]


class Outline:
    """Holds the steps from `first` to `stop`. Outside them it gives silence."""

    def __init__(self, name: str, source: BlockSource, sample_rate: int) -> None:
        self._name, self._size = name, _BLOCK_S * sample_rate
        self._blocks = (block[at : at + self._size] for block in source() for at in range(0, len(block), self._size))
        self._resampler = soxr.ResampleStream(sample_rate, RATE, 1, quality="LQ")
        self._history = handle(new_far_history(_plan(), new_transform(_plan().fft_size)))
        self._waiting = np.zeros(_LEAD_IN_STEPS * STEP_SAMPLES, np.float32)
        self.first, self.ended, self.peak = 0, False, 0.0
        kinds = ((0, SIZE), np.int8), ((0,), np.float32), ((0, STEP_SAMPLES), np.float32)
        self._stores: list[NDArray[Any]] = [np.empty(shape, kind) for shape, kind in kinds]
        self.rows, self._powers, self._audio = self._stores

    @property
    def stop(self) -> int:
        return self.first + len(self.rows)

    def move_to(self, first: int, stop: int) -> None:
        """Forget what is before `first`, and read on to `stop` or a little further. Earlier views are overwritten."""
        self._forget(first)
        while self.stop < stop and not self.ended:
            new, held = self._read(), len(self.rows)
            length = held + len(new[0])
            if length > len(self._stores[0]):
                self._reserve(max(stop - first, length) + steps(_SPARE_S))
            for store, values in zip(self._stores, new, strict=True):
                store[held:length] = values
            self._hold(length)
            self._forget(first)

    def _forget(self, first: int) -> None:
        """In place, since a copy of 24 minutes would double the memory of a long job."""
        held = len(self.rows)
        if dropped := min(max(first - self.first, 0), held):
            for store in self._stores:
                # numpy moves overlapping values without a copy only along a single axis.
                store[: held - dropped].reshape(-1)[:] = store[dropped:held].reshape(-1)
            self.first += dropped
            self._hold(held - dropped)

    def _reserve(self, length: int) -> None:
        """Pages that are never written take no memory."""
        self._stores = [np.empty((length, *store.shape[1:]), store.dtype) for store in self._stores]
        for store, held in zip(self._stores, (self.rows, self._powers, self._audio), strict=True):
            store[: len(held)] = held

    def _hold(self, length: int) -> None:
        self.rows, self._powers, self._audio = (store[:length] for store in self._stores)

    def powers(self, start: int, stop: int) -> Reals:
        return self._part(self._powers, start, stop)

    def audio(self, start: int, stop: int) -> Reals:
        return self._part(self._audio, start, stop).ravel()

    def cosines(self, far: "Outline", lag: int, start: int, stop: int) -> Reals:
        """Of these steps with the far end's `lag` steps before them."""
        own, other = self._part(self.rows, start, stop), far._part(far.rows, start - lag, stop - lag)
        cosines: Reals = np.einsum("ij,ij->i", own.astype(np.float32), other.astype(np.float32)) / UNIT**2
        return cosines

    def erase(self, start: int, stop: int) -> None:
        """These steps are silent from now on, and match nothing."""
        span = slice(max(start - self.first, 0), max(stop - self.first, 0))
        self.rows[span], self._powers[span] = 0, 0

    def _part(self, array: NDArray[Any], start: int, stop: int) -> NDArray[Any]:
        if self.first <= start <= stop <= self.stop:
            return array[start - self.first : stop - self.first]
        part = np.zeros((max(stop - start, 0), *array.shape[1:]), array.dtype)
        held = array[max(start - self.first, 0) : max(stop - self.first, 0)]
        part[max(self.first - start, 0) :][: len(held)] = held
        return part

    def _read(self) -> tuple[Bytes, Samples, Samples]:
        monos = [np.zeros(0, np.float32)]
        while sum(map(len, monos)) < self._size and not self.ended:
            block = next(self._blocks, None)
            self.ended = block is None
            if block is not None:
                self.peak = max(self.peak, checked_peak(self._name, block))
                weights = NEXT_CHANNEL_WEIGHT ** np.arange(block.shape[1], dtype=np.float32)
                monos.append(block[:, 0] if len(weights) == 1 else block @ weights)
        signal = np.concatenate([self._waiting, self._resampler.resample_chunk(np.concatenate(monos), last=self.ended)])
        count, start = len(signal) // STEP_SAMPLES - _LEAD_IN_STEPS, _LEAD_IN_STEPS * STEP_SAMPLES
        rows, powers = np.empty((count, SIZE), np.int8), np.empty(count, np.float32)
        take_fingerprints(self._history, signal[None], start, rows, powers)
        self._waiting = signal[count * STEP_SAMPLES :]
        return rows, powers, signal[start:][: count * STEP_SAMPLES].reshape(count, STEP_SAMPLES)
