"""A configuration with every choice made: the presets, and the checks across options."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from ptwola.dsp.arrays import Integers, Reals
from ptwola.dsp.cost import relative_cost, state_bytes
from ptwola.dsp.grouping import BINS_PER_GROUP, transform_rows
from ptwola.dsp.terms import Structure, Term, frame_terms, tail_terms
from ptwola.dsp.windows import AnalysisWindow, SynthesisWindow, analysis_window, min_norm_window

if TYPE_CHECKING:
    from ptwola.dsp.config import CancellerConfig

Preset = Literal["default", "paper"]
Suppression = Literal["off", "low", "moderate", "high"]

# The default filter starts this long before the echo, which a band-limited path reaches into.
HEADROOM_S = 0.008
_MAX_LATENCY_S = 0.020
_DEFAULT_OVERLAP = 4
_MAX_TRANSFORM_COLUMNS = 512
# The late half of a tail is weak enough to be modelled coarsely, so the same taps reach a third further.
_DENSE_TAIL_MS = 120
# (from Hz, share of the tail's taps): rooms and speech both die away sooner at high frequencies.
_TAIL_SHARES = ((0, 1.0), (2400, 0.75), (4000, 0.5), (8000, 0.3), (14000, 0.15))


@dataclass(frozen=True)
class _Defaults:
    suppression: Suppression
    tail_ms: float
    delay_ms: float | Literal["auto"]
    analysis_window: AnalysisWindow
    cross_terms: int
    difference_terms: int
    forgetting: float


_PRESETS = {
    "default": _Defaults("moderate", 240, "auto", "hann", cross_terms=1, difference_terms=0, forgetting=1),
    "paper": _Defaults("off", 0, 0, "root-hann", cross_terms=2, difference_terms=4, forgetting=0.999),
}
_PAPER_FFT_SIZE = 1024
_PAPER_OVERLAP = 2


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
    analysis_window: AnalysisWindow
    synthesis_window: SynthesisWindow
    taps: int
    cross_terms: int
    forgetting: float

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
        first = frame_terms(self.structure, self.taps, self.cross_terms)
        thinned = self.preset == "default" and self.fft_size >= _DEFAULT_OVERLAP * self.hop
        thin_from = self.samples(max(_DENSE_TAIL_MS, self.tail_ms / 2)) if thinned else None
        return first + tail_terms(self.hop, self.samples(self.tail_ms), self.taps, thin_from)

    @cached_property
    def terms_per_bin(self) -> Integers:
        """How many of the leading `terms` each bin uses; shape (bins,)."""
        if self.preset == "paper":
            return np.full(self.bins, len(self.terms))
        group_hz = np.arange(self.bins) // BINS_PER_GROUP * BINS_PER_GROUP * self.sample_rate / self.fft_size
        edges_hz, shares = np.array(_TAIL_SHARES).T
        share = shares[np.searchsorted(edges_hz, group_hz, side="right") - 1]
        counts: Integers = self.taps + np.ceil(share * (len(self.terms) - self.taps)).astype(np.int64)
        return counts

    @cached_property
    def windows(self) -> tuple[Reals, Reals]:
        """The analysis and the synthesis window."""
        analysis = analysis_window(self.analysis_window, self.fft_size)
        if self.synthesis_window == "min-norm":
            return analysis, min_norm_window(analysis, self.hop)
        from ptwola.dsp.min_distortion import min_distortion_window

        return analysis, min_distortion_window(analysis, self.hop, self.terms)

    @property
    def state_bytes(self) -> int:
        """Roughly the memory of one canceller."""
        return state_bytes(self)

    @cached_property
    def cost(self) -> float:
        """Roughly the CPU per second of audio, in units of a default mono session at 16 kHz."""
        return relative_cost(self)


def make_plan(config: "CancellerConfig") -> Plan:
    """Fill in the open options. Raises ValueError where the chosen ones contradict each other."""
    preset = _PRESETS[config.preset]
    fft_size, hop = _frame_sizes(config)
    taps, cross_terms = _filter_sizes(config, preset)
    plan = Plan(
        sample_rate=config.sample_rate,
        far_channels=config.far_channels,
        mic_channels=config.mic_channels,
        preset=config.preset,
        suppression=config.suppression or preset.suppression,
        tail_ms=preset.tail_ms if config.tail_ms is None else config.tail_ms,
        delay_ms=preset.delay_ms if config.delay_ms is None else config.delay_ms,
        structure=config.structure,
        fft_size=fft_size,
        hop=hop,
        analysis_window=config.analysis_window or preset.analysis_window,
        synthesis_window=config.synthesis_window or "min-norm",
        taps=taps,
        cross_terms=cross_terms,
        forgetting=config.forgetting or preset.forgetting,
    )
    return _checked(plan)


def _frame_sizes(config: "CancellerConfig") -> tuple[int, int]:
    overlap = _PAPER_OVERLAP if config.preset == "paper" else _DEFAULT_OVERLAP
    fft_size = config.fft_size
    if fft_size is None and config.preset == "paper":
        fft_size = _PAPER_FFT_SIZE
    elif fft_size is None:
        # The longest frame within the latency that the hop divides and that transforms quickly.
        step = int(np.lcm(config.hop, 2)) if config.hop else 4 * overlap
        fft_size = max(1, int(config.sample_rate * _MAX_LATENCY_S) // step) * step
    return fft_size, config.hop or fft_size // (overlap if fft_size % overlap == 0 else 2)


def _filter_sizes(config: "CancellerConfig", preset: _Defaults) -> tuple[int, int]:
    if config.structure == "conventional":
        return config.taps or 1, config.cross_terms or 0
    if config.structure == "generalized":
        return config.taps or 2 * preset.cross_terms + 1 + preset.difference_terms, config.cross_terms or 0
    cross_terms = config.cross_terms
    if cross_terms is None:
        cross_terms = preset.cross_terms if config.taps is None else min(preset.cross_terms, (config.taps - 1) // 2)
    return config.taps or 2 * cross_terms + 1 + preset.difference_terms, cross_terms


@lru_cache(maxsize=8)
def _checked(plan: Plan) -> Plan:
    """The plan, or an equal one that has already worked out its terms and windows."""
    if plan.fft_size % 2:
        raise ValueError(f"fft_size: {plan.fft_size} is odd; use an even size")
    if plan.preset == "default" and plan.fft_size > _MAX_TRANSFORM_COLUMNS * transform_rows(plan.fft_size):
        raise ValueError(f"fft_size: {plan.fft_size} has too large a prime factor to be quick; use a multiple of 16")
    if plan.fft_size % plan.hop:
        raise ValueError(f"hop: {plan.hop} does not divide fft_size {plan.fft_size}; use a divisor such as half of it")
    min_norm_window(analysis_window(plan.analysis_window, plan.fft_size), plan.hop)
    if plan.structure == "conventional" and plan.taps != 1:
        raise ValueError(f"taps: the conventional structure has 1, not {plan.taps}; use structure=pt-wola for more")
    if plan.structure != "pt-wola" and plan.cross_terms:
        raise ValueError(f"cross_terms: the {plan.structure} structure has none; use structure=pt-wola")
    if plan.taps < 2 * plan.cross_terms + 1:
        raise ValueError(f"taps: {plan.cross_terms} cross_terms need at least {2 * plan.cross_terms + 1} taps (2R+1)")
    if plan.taps > plan.fft_size:
        raise ValueError(f"taps: {plan.taps} is more than fft_size {plan.fft_size}; use tail_ms for a longer echo")
    if plan.preset == "paper" and plan.suppression != "off":
        raise ValueError("suppression: the paper preset has no suppressor; use `off`, or preset=default")
    if plan.preset == "paper" and plan.delay_ms == "auto":
        raise ValueError("delay_ms: the paper preset has no delay search; give the delay, or use preset=default")
    return plan
