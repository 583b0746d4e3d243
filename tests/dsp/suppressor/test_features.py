import numpy as np
from scipy import signal

from ptwola import CancellerConfig
from ptwola.dsp.bank.bands import band_weights
from ptwola.dsp.bank.dft import spectrum_width
from ptwola.dsp.linear.subtractor import LINEAR
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.jit import uncached_entry_point
from ptwola.dsp.simd.vector import zeros
from ptwola.dsp.suppressor import features

SIZE = 320


@uncached_entry_point
def measure_onset(state, spectrum):
    features.measure_onset(state, spectrum)


def onset(frame):
    state, spectrum = features.new_features(CancellerConfig().plan, 2), zeros(2, spectrum_width(SIZE))
    bins = np.fft.rfft(frame * signal.get_window("hann", SIZE))
    spectrum[:, : len(bins)] = bins.real, bins.imag
    state.bands[LINEAR] = np.abs(bins) ** 2 @ band_weights(SIZE, 16000)
    measure_onset(handle(state), spectrum)
    return state.values[features._ONSET, 3:].mean()


def test_the_onset_feature_tells_a_sound_that_starts_from_one_that_lasts_or_ends():
    frames, late = np.random.default_rng(0).standard_normal((20, SIZE)), np.arange(SIZE) > 0.7 * SIZE
    starting, lasting, ending = (np.mean([onset(frame * part) for frame in frames]) for part in (late, 1, ~late))
    assert starting > 1.2
    assert abs(lasting) < 0.3
    assert ending < lasting - 0.3
