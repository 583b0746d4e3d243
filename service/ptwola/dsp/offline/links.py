"""A second or so in which the two recordings share a sound, and what their waveforms say about it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from ptwola._cached import cached_property
from ptwola.dsp.arrays import Reals
from ptwola.dsp.offline.lag_search import Segment
from ptwola.dsp.offline.outline import RATE, STEP_SAMPLES, Outline, moving_mean, steps

_LINK_STEPS = steps(1)
_SHORTEST_STEPS = steps(0.1)
_LEAST_COSINE = 0.04
_REACH_STEPS = steps(0.12)
REACH = _REACH_STEPS * STEP_SAMPLES
_FFT_SIZE = 10_240
_BAND = slice(120 * _FFT_SIZE // RATE, 3600 * _FFT_SIZE // RATE)
_EMPTY_BIN = 0.05  # of the mean amplitude
_MEDIAN_OF_NORMAL = 0.6745
_PEAK_WITHIN = RATE // 25  # samples, of the fingerprints' lag
_EARLY = RATE // 17  # the direct sound comes at most this many samples before the strongest
_LARGEST_SHIFT = RATE // 25
_SHIFT_UPSAMPLING = 12
_ENVELOPE_SAMPLES = 25


@dataclass(frozen=True, eq=False)
class Link:
    """Times and the lag are in steps."""

    start: int
    stop: int
    lag: int
    evidence: float
    """The sum of the cosines."""
    level_db: float
    """The far end over the microphone, where they match."""
    response: Reals
    """The phase transform's correlation, from REACH samples before the lag to as many after: roughly the room."""

    @cached_property
    def clarity(self) -> float:
        return peak(self.response)[1]

    @property
    def cosine(self) -> float:
        return self.evidence / (self.stop - self.start)


def find_links(mic: Outline, far: Outline, segment: Segment) -> list[Link]:
    changes = [segment.start, *(segment.start + 1 + np.flatnonzero(np.diff(segment.lags))), segment.stop]
    cuts = [np.linspace(start, stop, 1 - (start - stop) // _LINK_STEPS)[:-1] for start, stop in pairwise(changes)]
    links = []
    for start, stop in pairwise([*np.concatenate(cuts).astype(int).tolist(), segment.stop]):
        lag = int(segment.lags[start - segment.start])
        cosines = mic.cosines(far, lag, start, stop)
        if stop - start < _SHORTEST_STEPS or cosines.mean() < _LEAST_COSINE:
            continue
        weights = np.maximum(cosines, 0) ** 2
        ratios = np.log10(far.powers(start - lag, stop - lag) + 1e-30) - np.log10(mic.powers(start, stop) + 1e-30)
        played = far.audio(start - lag - _REACH_STEPS, stop - lag + _REACH_STEPS)
        level_db, response = 10 * float(ratios @ weights / weights.sum()), _correlate(played, mic.audio(start, stop))
        links.append(Link(start, stop, lag, float(cosines.sum()), level_db, response))
    return links


def joint_response(links: list[Link]) -> Reals:
    """Around the first one's lag."""
    joint: Reals = np.sum([np.roll(link.response, (link.lag - links[0].lag) * STEP_SAMPLES) for link in links], axis=0)
    return joint


def peak(response: Reals) -> tuple[int, float]:
    """Where it is, in samples from the lag, and its height in standard deviations."""
    heights = np.abs(response)
    place = int(heights[REACH - _PEAK_WITHIN : REACH + _PEAK_WITHIN].argmax()) - _PEAK_WITHIN
    return place, float(heights[REACH + place] / (np.median(heights) / _MEDIAN_OF_NORMAL + 1e-30))


def onset(response: Reals) -> int:
    """Where the direct sound is, in samples from the lag."""
    place, clarity = peak(response)
    before = np.abs(response[REACH + place - _EARLY : REACH + place + 1])
    return place - _EARLY + int(np.argmax(before >= before[-1] * min(max(0.5, 5 / (clarity + 1e-9)), 1)))


def shift(before: Reals, after: Reals) -> float:
    """By how many samples the same room lies later in the second response."""
    size = fft.next_fast_len(len(before) + _LARGEST_SHIFT, real=True)
    # Weighted by its own envelope, a response is mostly its peaks and little of the noise between them.
    spectra = [fft.rfft(part * np.sqrt(moving_mean(part**2, _ENVELOPE_SAMPLES)), size) for part in (before, after)]
    products = fft.irfft(spectra[1] * spectra[0].conj(), _SHIFT_UPSAMPLING * size)
    shifts = np.arange(-_LARGEST_SHIFT * _SHIFT_UPSAMPLING, _LARGEST_SHIFT * _SHIFT_UPSAMPLING)
    return float(shifts[products[shifts].argmax()] / _SHIFT_UPSAMPLING)


def _correlate(played: Reals, heard: Reals) -> Reals:
    spectra = np.zeros((2, _FFT_SIZE // 2 + 1), np.complex64)
    for spectrum, signal in zip(spectra, (played, heard), strict=True):
        # Whitening would make a click of a cut.
        places = np.arange(len(signal), dtype=np.float32)
        band = fft.rfft(signal * np.minimum(np.minimum(places, places[::-1]) / STEP_SAMPLES, 1), _FFT_SIZE)[_BAND]
        amplitudes = np.abs(band)
        spectrum[_BAND] = band / (amplitudes + np.float32(_EMPTY_BIN * amplitudes.mean() + 1e-20))
    response: Reals = fft.irfft(spectra[0] * spectra[1].conj())[2 * REACH :: -1].copy()
    return response
