"""The `.pickle` files here were written by version 0.1.0."""

import pickle
from pathlib import Path

import numpy as np

import ptwola
from ptwola import theory
from tests.signals import call


def test_what_the_first_release_pickled_opens_and_works():
    stored = pickle.loads(Path(__file__).with_name("release.pickle").read_bytes())
    config, options, plan, stats, term, *callables, error, query = stored
    assert config == ptwola.CancellerConfig(sample_rate=8000, suppression="high", tail_ms=20)
    assert options.for_audio(16000).plan.taps == 5
    assert plan == config.plan
    assert stats == ptwola.Stats(erle_db=12.5, warnings=("far_late",))
    assert term == theory.Term("tone", 0, 1)
    windows = [theory.analysis_window, theory.min_norm_window, theory.min_distortion_window]
    assert callables == [*windows, ptwola.cancel, ptwola.EchoCanceller]
    assert (error.code, error.detail) == ("a", "b")
    assert theory.erle_curve(query).results[0].erle_db > 0
    assert len(ptwola.EchoCanceller(config).process(*call(1, 8000))) > 7800


def test_a_paper_canceller_that_it_pickled_in_mid_call_goes_on_where_it_was():
    """That one had been given the first 16,003 samples."""
    far = 0.1 * np.sin(0.7 * np.arange(20_000) ** 2)
    mics = np.column_stack([0.5 * np.roll(far, 9), -0.2 * np.roll(far, 10)])
    stored = pickle.loads(Path(__file__).with_name("release_canceller.pickle").read_bytes())
    unbroken = ptwola.EchoCanceller(stored.config)
    unbroken.process(far[:16_003], mics[:16_003])
    assert stored.stats.converged
    assert stored.summary.erl_db == unbroken.summary.erl_db

    outs = [np.concatenate([each.process(far[16_003:], mics[16_003:]), each.flush()]) for each in (stored, unbroken)]
    np.testing.assert_allclose(*outs, atol=1e-7)
    assert stored.summary.warnings == unbroken.summary.warnings
    assert pickle.loads(pickle.dumps(stored)).summary == stored.summary
