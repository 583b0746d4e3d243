"""A configuration with every choice made."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ptwola._cached import cached_property
from ptwola.dsp.arrays import Integers, Reals
from ptwola.dsp.plan.cost import Workload, relative_cost, state_bytes
from ptwola.dsp.plan.grouping import BINS_PER_GROUP
from ptwola.dsp.wola.terms import Structure, Term, frame_terms, tail_frames, tail_terms
from ptwola.dsp.wola.windows import SynthesisWindow, WindowChoice, analysis_window, min_norm_window

Preset = Literal["default", "paper"]
Suppression = Literal["off", "low", "moderate", "high"]
NoiseReduction = Literal["off", "low", "moderate", "high"]

# The default filter starts this long before the echo, which a band-limited path reaches into.
HEADROOM_S = 0.008
DEFAULT_OVERLAP = 4
_DENOISED_FRAMES_S = (0.018, 0.022)
# The late half of a tail is weak enough to be modelled coarsely, so the same taps reach a third further.
_DENSE_TAIL_MS = 120
# (from Hz, share of the tail's taps): rooms and speech both die away sooner at high frequencies.
_TAIL_SHARES = ((0, 1.0), (2400, 0.75), (4000, 0.5), (8000, 0.3), (14000, 0.15))
# (from Hz, most taps of the tail that are coupled): above a voice's strongest harmonics, the late and weak part of an
# echo is learnt as well without the covariance between its taps.
_COUPLED_TAIL = ((0, np.inf), (1600, 13), (4000, 5))


@dataclass(frozen=True)
class Plan:
    """The fields of `CancellerConfig`, none of them open. `dataclasses.asdict` gives a valid configuration."""

    sample_rate: int
    far_channels: int
    mic_channels: int
    preset: Preset
    suppression: Suppression
    tail_ms: float
    delay_ms: float | Literal["auto"]
    structure: Structure
    fft_size: int
    hop: int
    analysis_window: WindowChoice
    synthesis_window: SynthesisWindow
    taps: int
    cross_terms: int
    forgetting: float
    noise_reduction: NoiseReduction = "off"

    @property
    def bins(self) -> int:
        return self.fft_size // 2 + 1

    @property
    def latency_samples(self) -> int:
        return self.fft_size - 1

    @property
    def frame_s(self) -> float:
        return self.hop / self.sample_rate

    def frames(self, seconds: float) -> int:
        """The nearest whole number of hops, and at least one."""
        return max(1, round(seconds / self.frame_s))

    def smoothing(self, time_constant_s: float, stride: int = 1) -> float:
        """The step of a running mean with that time constant, updated every `stride` frames."""
        return float(1 - np.exp(-stride * self.frame_s / time_constant_s))

    def samples(self, milliseconds: float) -> int:
        return round(milliseconds * self.sample_rate / 1000)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The longest filter of any bin, for one loudspeaker: the first frame's terms, then the tail's."""
        return frame_terms(self.structure, self.taps, self.cross_terms) + tail_terms(*self._tail)

    @property
    def _tail(self) -> tuple[int, int, int, int | None]:
        thinned = self.preset == "default" and self.fft_size >= DEFAULT_OVERLAP * self.hop
        thin_from = self.samples(max(_DENSE_TAIL_MS, self.tail_ms / 2)) if thinned else None
        return self.hop, self.samples(self.tail_ms), self.taps, thin_from

    @cached_property
    def terms_per_bin(self) -> Integers:
        """How many of the leading `terms` each bin uses; shape (bins,)."""
        # Counted without listing them, so that an absurd plan is priced at once.
        tail = sum(map(len, tail_frames(*self._tail)))
        if self.preset == "paper":
            return np.full(self.bins, self.taps + tail)
        counts: Integers = self.taps + np.ceil(self._by_bin(_TAIL_SHARES) * tail).astype(np.int64)
        return counts

    @cached_property
    def coupled_per_bin(self) -> Integers:
        """How many of those have a covariance with others. Each of the rest has only a variance."""
        if self.preset == "paper":
            return self.terms_per_bin
        counts: Integers = np.minimum(self.terms_per_bin, self.taps + self._by_bin(_COUPLED_TAIL)).astype(np.int64)
        return counts

    def _by_bin(self, table: tuple[tuple[float, float], ...]) -> Reals:
        """From rows of (from Hz, value). All bins of a group take the value of its first."""
        group_hz = np.arange(self.bins) // BINS_PER_GROUP * BINS_PER_GROUP * self.sample_rate / self.fft_size
        edges_hz, values = np.array(table).T
        found: Reals = values[np.searchsorted(edges_hz, group_hz, side="right") - 1]
        return found

    @cached_property
    def windows(self) -> tuple[Reals, Reals]:
        """The analysis and the synthesis window."""
        analysis = analysis_window(self.analysis_window, self.fft_size)
        if self.synthesis_window == "min-norm":
            return analysis, min_norm_window(analysis, self.hop)
        from ptwola.dsp.wola.min_distortion import min_distortion_window

        return analysis, min_distortion_window(analysis, self.hop, self.terms)

    @property
    def usual_frames(self) -> bool:
        """Whether the window and the overlap are those that the networks were trained on."""
        return self.analysis_window == "hann" and self.fft_size == DEFAULT_OVERLAP * self.hop

    @property
    def denoised(self) -> bool:
        """Whether the noise model runs. It knows only banks like the default one."""
        usual_length = _DENOISED_FRAMES_S[0] <= self.fft_size / self.sample_rate <= _DENOISED_FRAMES_S[1]
        return self.noise_reduction != "off" and self.usual_frames and usual_length

    @property
    def state_bytes(self) -> int:
        """Roughly the memory of one canceller."""
        return state_bytes(self._workload)

    @cached_property
    def cost(self) -> float:
        """Roughly the CPU per second of audio, in units of a default mono session at 16 kHz."""
        return relative_cost(self._workload)

    @property
    def _workload(self) -> Workload:
        return Workload(
            paper=self.preset == "paper",
            denoised=self.denoised,
            sample_rate=self.sample_rate,
            fft_size=self.fft_size,
            hop=self.hop,
            far_channels=self.far_channels,
            mic_channels=self.mic_channels,
            far_transforms=self.far_channels * (self.taps if self.structure == "generalized" else 1),
            taps_per_bin=self.far_channels * self.terms_per_bin,
            coupled_per_bin=self.far_channels * self.coupled_per_bin,
            delay=0 if self.delay_ms == "auto" else self.samples(self.delay_ms),
            tail=self.samples(self.tail_ms),
        )
