"""Polack's model of a room: white Gaussian noise under an exponential decay."""

import numpy as np
from pydantic import Field

from ptwola.dsp.arrays import Reals
from ptwola.dsp.config import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ
from ptwola.model import StrictModel

MAX_RESPONSE_SAMPLES = 1 << 18


class PolackRoom(StrictModel):
    """All rooms of one length and reverberation time, or with `seed` one of them."""

    length: int = Field(ge=1, le=MAX_RESPONSE_SAMPLES, description="Length L of the response, in samples")
    t60_ms: float = Field(ge=0.01, le=1e6, description="The time in which the echo falls by 60 dB")
    sample_rate: int = Field(default=16_000, ge=MIN_SAMPLE_RATE_HZ, le=MAX_SAMPLE_RATE_HZ, description="In Hz")
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Draws one room, in place of the expectation")

    def envelope(self) -> Reals:
        """Each lag's standard deviation, exp(−κ·n); shape (length,)."""
        decay_per_sample = 3 * np.log(10) / (self.t60_ms / 1000 * self.sample_rate)
        envelope: Reals = np.exp(-decay_per_sample * np.arange(self.length))
        return envelope

    def draw(self) -> Reals:
        """One impulse response: always the same with a `seed`, a new one each time without."""
        return np.random.default_rng(self.seed).standard_normal(self.length) * self.envelope()
