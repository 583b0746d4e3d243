"""The thing analysed: a window pair, a hop, and the terms of each bin's filter."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ptwola._cached import cached_property
from ptwola.dsp.arrays import Integers, Reals
from ptwola.dsp.config import CancellerConfig
from ptwola.dsp.plan import Plan
from ptwola.dsp.wola.min_distortion import min_distortion_window_in
from ptwola.dsp.wola.term_space import TermSpace
from ptwola.dsp.wola.terms import Term
from ptwola.dsp.wola.windows import overlap_sum
from ptwola.errors import InputError


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A WOLA filter bank with subband filters. The windows are in time order, with shape (fft_size,).

    `terms_per_bin` (fft_size/2 + 1,) says how many of the leading `terms` each bin uses; None is all of them.
    """

    analysis: Reals
    synthesis: Reals
    hop: int
    terms: tuple[Term, ...]
    terms_per_bin: Integers | None = None

    def __post_init__(self) -> None:
        size = self.fft_size
        if size < 2 or size % 2 or not np.shape(self.analysis) == np.shape(self.synthesis) == (size,):
            raise InputError("invalid_windows", "analysis, synthesis: give two windows of the same even length")
        if self.hop < 1 or size % self.hop:
            raise InputError("invalid_hop", f"hop: {self.hop} does not divide the windows' length {size}")
        counts = self.counts
        if counts.shape != (size // 2 + 1,) or counts.min() < 1 or counts.max() > len(self.terms):
            raise InputError("invalid_terms", "terms_per_bin: give each bin between one and all of the terms")

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """The bank that a canceller with these options runs. Here `preset` is `paper` unless given."""
        return cls.from_plan(CancellerConfig(**{"preset": "paper", **options}).plan)

    @classmethod
    def from_plan(cls, plan: Plan) -> Self:
        """The bank of a `CancellerConfig.plan`."""
        return cls(*plan.windows, plan.hop, plan.terms, plan.terms_per_bin)

    def with_filter(
        self, terms: tuple[Term, ...], terms_per_bin: Integers | None = None, *, redesign: bool = False
    ) -> Self:
        """This bank with other subband filters, and with `redesign` their min-distortion synthesis window.

        It is quick where the new terms are the first of the old.
        """
        space = self.space.for_terms(terms)
        synthesis = min_distortion_window_in(space, self.hop) if redesign else self.synthesis
        bank = replace(self, synthesis=synthesis, terms=terms, terms_per_bin=terms_per_bin)
        vars(bank)["space"] = space
        return bank

    @property
    def fft_size(self) -> int:
        return len(self.analysis)

    @property
    def counts(self) -> Integers:
        """`terms_per_bin`, filled in."""
        if self.terms_per_bin is None:
            return np.full(self.fft_size // 2 + 1, len(self.terms))
        return np.asarray(self.terms_per_bin)

    @cached_property
    def space(self) -> TermSpace:
        return TermSpace(self.analysis, self.terms)

    @property
    def reconstruction_error(self) -> float:
        """The largest error in the gain from input to output, without subband filters."""
        return float(np.abs(overlap_sum(self.analysis * self.synthesis, self.hop) - 1).max())

    def window_convolution(self) -> Reals:
        """The paper's g₀, scaled to 1 at its centre; shape (2·fft_size − 1,)."""
        convolution: Reals = np.convolve(self.analysis[::-1], self.synthesis) / self.hop
        return convolution

    def overlap_add(self, frames: Reals) -> Reals:
        """Frames (..., fft_size) by age, through the synthesis window and summed for each phase; (..., hop)."""
        window = np.ascontiguousarray(self.synthesis[::-1]).reshape(-1, self.hop)
        total: Reals = np.einsum("...ap,ap->...p", frames.reshape(*frames.shape[:-1], *window.shape), window)
        return total
