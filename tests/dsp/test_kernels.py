"""The compiled kernels against their numpy twins."""

import subprocess
import sys

import numba
import numpy as np
import pytest

from ptwola import CancellerConfig, cancel
from ptwola.dsp import gain_model
from ptwola.dsp.driver import Driver
from ptwola.dsp.engines import RoomEngine
from ptwola.dsp.filterbank import Analysis
from ptwola.dsp.kernels import echo_filter, pipeline, transform, vectormath
from ptwola.dsp.kernels.lanes import LANES, aligned, load, store, zeros
from ptwola.dsp.kernels.review import WAIT_STEPS
from ptwola.dsp.reference import ReferenceFilter
from ptwola.dsp.regressors import Regressors
from ptwola.dsp.weighted_rls import WeightedRls
from tests.deploy.programs import ROOT
from tests.dsp.scenes import stream
from tests.signals import call, echo_of, noise, ratio_db, talk


@numba.njit
def there_and_back(plan, samples, spectrum):
    plan.frame[: len(samples)] = samples
    transform.forward(plan, spectrum)
    transform.inverse(plan, spectrum)


@pytest.mark.parametrize("size", [4, 6, 18, 30, 32, 34, 64, 96, 160, 200, 320, 880, 882, 960, 1024])
def test_the_transform_is_the_dft(size):
    plan, samples = transform.new_transform(size), np.random.default_rng(size).standard_normal(size)
    spectrum = zeros(2, transform.spectrum_width(size))
    there_and_back(plan, samples, spectrum)
    found, bins = spectrum[0] + 1j * spectrum[1], size // 2 + 1
    np.testing.assert_allclose(found[:bins], np.fft.rfft(samples), atol=2e-6 * size)
    assert not found[bins:].any()
    np.testing.assert_allclose(plan.frame[:size] / size, samples, atol=1e-5)


def test_fast_functions_match_numpy():
    @numba.njit
    def evaluate(values, out):
        for n in range(0, len(values), LANES):
            store(out, (0, n), vectormath.log2(vectormath.exp2(load(values, n))))
            store(out, (1, n), vectormath.exp2(load(values, n)))
            store(out, (2, n), vectormath.tanh(load(values, n)))

    values, out = aligned(np.linspace(-30, 30, 1600)), zeros(3, 1600)
    evaluate(values, out)
    np.testing.assert_allclose(out[0], values, atol=3e-4)
    np.testing.assert_allclose(out[1], 2.0**values, rtol=1e-4)
    np.testing.assert_allclose(out[2], np.tanh(values), atol=1e-4)


def test_weighted_rls_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    inputs, targets = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((60, 1, 5), (60, 1)))
    noises, prior = rng.uniform(0.1, 10, (60, 1)), rng.uniform(0.5, 2, (1, 5))
    rls = WeightedRls(bins=1, taps=5)
    rls.add_variance(prior)
    for row, target, power in zip(inputs, targets, noises, strict=True):
        rls.adapt(row, target - rls.predict(row), power)
    weighted = (inputs[:, 0] / noises).conj().T
    batch = np.linalg.solve(weighted @ inputs[:, 0] + np.diag(1 / prior[0]), weighted @ targets[:, 0])
    np.testing.assert_allclose(rls.weights[0], batch, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_rate": 44100, "tail_ms": 30},
        {"far_channels": 2, "tail_ms": 40},
        {"taps": 8, "cross_terms": 2, "tail_ms": 20, "analysis_window": "root-hann", "forgetting": 0.995},
        {"structure": "generalized", "taps": 3, "tail_ms": 20, "fft_size": 200, "hop": 100},
        {"structure": "conventional", "tail_ms": 20, "analysis_window": "rectangular"},
    ],
    ids=str,
)
def test_the_compiled_filters_follow_the_numpy_reference(options):
    plan = CancellerConfig(suppression="off", **options).plan
    count, rng = 260 * plan.hop, np.random.default_rng(1)
    far = (0.1 * rng.standard_normal((plan.far_channels, count))).astype(np.float32)
    mic = echo_of(far[0], plan.sample_rate, 5, t60_s=0.05) + echo_of(far[-1], plan.sample_rate, 9, seed=1, t60_s=0.05)
    # The echo flips near the end, so that the scout's alarm is compared too.
    mic = (mic * np.where(np.arange(count) < 0.9 * count, 1, -1) + noise(count, 1e-3)).astype(np.float32)
    compiled, expected, _ = errors_of_both(plan, far, mic)
    for part in (slice(0, 200), slice(200, 230), slice(230, None)):
        assert ratio_db(np.abs(expected[part]), np.abs(compiled[part] - expected[part])) > 40


@pytest.mark.parametrize(("background", "least_left", "most_left"), [(2e-3, 0.003, 0.01), (1e-4, 0, 0.002)])
def test_the_compiled_filters_rest_and_doze_as_the_numpy_reference_does(background, least_left, most_left):
    plan, far = CancellerConfig(tail_ms=60).plan, talk(2.5).astype(np.float32)
    far += noise(len(far), 3e-3, seed=1).astype(np.float32)
    mic = (echo_of(far, delay_ms=8, t60_s=0.03) + noise(len(far), background)).astype(np.float32)
    compiled, expected, state = errors_of_both(plan, far[None], mic)
    assert least_left < state.error / state.mic < most_left
    assert ratio_db(np.abs(expected[-200:]), np.abs(compiled[-200:] - expected[-200:])) > 35


def errors_of_both(plan, far, mic):
    """The errors (frames, 2, bins) of the kernels and of the reference, and the kernels' last state."""
    pipe, history = pipeline.new_pipeline(plan), plan.sample_rate
    handle, out = pipeline.new_handle(pipe), np.zeros(plan.hop, np.float32)
    far_tape, mic_tape = np.pad(far, ((0, 0), (history, LANES))), np.pad(mic, (history, LANES))
    regressors, analysis = Regressors(plan.terms, plan.windows[0], plan.far_channels), Analysis(plan.windows[0])
    reference, compiled, expected = ReferenceFilter(plan), [], []
    for start in range(0, len(mic), plan.hop):
        pipeline.run(handle, far_tape, mic_tape, history + start, 1, out, history // 2)
        pipe.steering.controls[0].delay = pipe.steering.controls[0].drift = 0
        spectra = pipe.echo.spectra[:, : plan.bins]
        compiled.append(spectra[[echo_filter.MAIN_RE, echo_filter.SCOUT_RE]] + 1j * spectra[1::2])
        inputs, heard = regressors.push(far[:, start:][:, : plan.hop]), analysis.push(mic[None, start:][:, : plan.hop])
        # The kernels wait for a whole frame of the microphone.
        whole = start + plan.hop >= plan.fft_size
        expected.append(reference.step(inputs, heard[0]) if whole else compiled[-1])
    return np.array(compiled), np.array(expected), pipe.echo.state[0]


def test_the_compiled_gain_model_follows_the_numpy_one():
    far, mic = call(2)
    mic = mic + talk(2, seed=5, level=0.02)
    driver, model = Driver(CancellerConfig().plan), gain_model.GainModel()
    pipe, compiled, expected = driver.engine.channels[0].pipeline, [], []
    for played, heard in zip(*(x.astype(np.float32).reshape(-1, 160, 1) for x in (far, mic)), strict=True):
        driver.process(played, heard)
        if pipe.steering.controls[0].suppressor_share:
            compiled.append(pipe.network.log_odds.copy())
            expected.append(model.step(pipe.features.values))
    assert np.ptp(expected) > 5
    np.testing.assert_allclose(compiled, expected, atol=0.02)


def test_the_compiled_review_follows_the_numpy_one():
    far, mic = call(3)
    mic = mic + talk(3, seed=5, level=0.02)
    plan = CancellerConfig().plan
    driver = Driver(plan, RoomEngine(plan, hindsight=True))
    pipe, steps = driver.engine.channels[0].pipeline, []
    for played, heard in zip(*(x.astype(np.float32).reshape(-1, 160, 1) for x in (far, mic)), strict=True):
        driver.process(played, heard)
        steps.append((pipe.features.values.copy(), pipe.network.log_odds.copy(), pipe.review.log_odds.copy()))
    features, first, compiled = map(np.array, zip(*steps, strict=True))
    settled = slice(100, -WAIT_STEPS)
    assert np.abs(compiled[100 + WAIT_STEPS :] - first[settled]).max() > 1
    np.testing.assert_allclose(compiled[100 + WAIT_STEPS :], gain_model.review(features, first)[settled], atol=0.02)


def test_no_option_makes_the_kernels_compile_again():
    for options in (
        {},
        {"forgetting": 0.999, "tail_ms": 300, "delay_ms": 30, "suppression": "off"},
        {"structure": "conventional", "analysis_window": "root-hann", "fft_size": 64, "hop": 32},
        {"synthesis_window": "min-distortion", "suppression": "high"},
    ):
        stream(*call(0.3), **options)
        cancel(*call(0.3), 16000, **options)
    assert len(pipeline.run.signatures) == len(pipeline.new_handle.signatures) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it needs mprotect")
@pytest.mark.parametrize("side", ["start", "end"])
def test_no_kernel_strays_from_its_arrays(side):
    subprocess.run([sys.executable, "-X", "faulthandler", "-m", "tests.dsp.fenced", side], cwd=ROOT, check=True)
