"""The compiled filters against their numpy twins."""

import numpy as np
import pytest

from ptwola import CancellerConfig
from ptwola.dsp.aec import frame_loop
from ptwola.dsp.aec.engine import RoomEngine
from ptwola.dsp.linear import subtractor
from ptwola.dsp.reference.subtractor import ReferenceFilter
from ptwola.dsp.reference.weighted_rls import WeightedRls
from ptwola.dsp.simd.handle import handle
from ptwola.dsp.simd.vector import LANES
from ptwola.dsp.wola.filterbank import Analysis
from ptwola.dsp.wola.regressors import Regressors
from tests.dsp.scenes import linear, only
from tests.signals import echo_of, noise, ratio_db, talk


def test_weighted_rls_is_weighted_least_squares():
    rng = np.random.default_rng(0)
    inputs, targets = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((60, 1, 5), (60, 1)))
    noises, prior = rng.uniform(0.1, 10, (60, 1)), rng.uniform(0.5, 2, (1, 5))
    rls = WeightedRls(bins=1, taps=5, coupled=5, block=5)
    rls.add_variance(prior)
    for row, target, power in zip(inputs, targets, noises, strict=True):
        rls.adapt(row, target - rls.predict(row), power)
    weighted = (inputs[:, 0] / noises).conj().T
    batch = np.linalg.solve(weighted @ inputs[:, 0] + np.diag(1 / prior[0]), weighted @ targets[:, 0])
    np.testing.assert_allclose(rls.weights[0], batch, atol=1e-10)


def test_only_coupled_taps_of_one_block_get_a_covariance():
    rls = WeightedRls(bins=1, taps=6, coupled=4, block=2)
    rls.add_variance(np.ones((1, 6)))
    rls.adapt(np.ones((1, 6), complex), np.ones(1, complex), np.ones(1))
    assert np.argwhere(np.tril(rls.covariance[0], -1)).tolist() == [[1, 0], [3, 2]]
    assert np.diag(rls.covariance[0]) == pytest.approx([6 / 7] * 6)


def test_uncoupled_taps_lose_nothing_where_their_inputs_never_coincide():
    rng = np.random.default_rng(0)
    inputs, targets = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((60, 1, 5), (60, 1)))
    inputs *= np.resize([[1, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]], inputs.shape)
    rls = WeightedRls(bins=1, taps=5, coupled=2, block=8)
    rls.add_variance(np.ones((1, 5)))
    for row, target in zip(inputs, targets, strict=True):
        rls.adapt(row, target - rls.predict(row), np.ones(1))
    rows = inputs[:, 0]
    batch = np.linalg.solve(rows.conj().T @ rows + np.eye(5), rows.conj().T @ targets[:, 0])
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
    # The echo flips near the end, so that the shadow's alarm is compared too.
    mic = (mic * np.where(np.arange(count) < 0.9 * count, 1, -1) + noise(count, 1e-3)).astype(np.float32)
    compiled, expected = errors_of_both(plan, far, mic)
    for part in (slice(0, 200), slice(200, 230), slice(230, None)):
        assert ratio_db(np.abs(expected[part]), np.abs(compiled[part] - expected[part])) > 40


@pytest.mark.parametrize("options", [{}, {"tail_ms": 20, "taps": 8}, {"far_channels": 2}], ids=str)
def test_skipping_a_silent_far_end_changes_nothing(options):
    played = only(talk(5), 0, 1.5) + only(talk(5, seed=1), 3, 5)
    mic = echo_of(played) + only(talk(5, seed=2), 2, 2.9) + noise(len(played))
    far = np.pad(played[:, None], ((0, 0), (options.get("far_channels", 1) - 1, 0)))
    # The power of so small an offset is zero, but its samples are not.
    skipped, filtered = (linear(far + offset, mic, **options) for offset in (0, 1e-30))
    np.testing.assert_allclose(skipped[0], filtered[0], atol=1e-5)


def errors_of_both(plan, far, mic):
    """The errors (frames, 2, bins) of the kernels and of the reference."""
    engine, history = RoomEngine(plan), plan.sample_rate
    stages, out = engine.channels[0].stages, np.zeros((1, plan.hop), np.float32)
    handles, controls = (handle(engine.far), handle(stages)), engine.channels[0].controls
    far_samples, mic_samples = np.pad(far, ((0, 0), (history, LANES))), np.pad(mic, (history, LANES))
    regressors, analysis = Regressors(plan.terms, plan.windows[0], plan.far_channels), Analysis(plan.windows[0])
    reference, compiled, expected = ReferenceFilter(plan), [], []
    for start in range(0, len(mic), plan.hop):
        frame_loop.run(*handles, far_samples, mic_samples[None], history + start, 1, out, 0, frame_loop.NORMAL)
        controls.delay = controls.drift = 0
        spectra = stages.subtractor.spectra[:, : plan.bins]
        compiled.append(spectra[[subtractor.MAIN_RE, subtractor.SHADOW_RE]] + 1j * spectra[1::2])
        inputs, heard = regressors.push(far[:, start:][:, : plan.hop]), analysis.push(mic[None, start:][:, : plan.hop])
        # The kernels wait for a whole frame of the microphone.
        whole = start + plan.hop >= plan.fft_size
        expected.append(reference.step(inputs, heard[0]) if whole else compiled[-1])
    return np.array(compiled), np.array(expected)
