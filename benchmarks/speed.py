"""CPU per second of audio beside the peers, the kernel against the core's peak, and the structures as T grows."""

import argparse
from functools import partial
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import ptwola
from benchmarks import peers
from benchmarks.material import LOUDSPEAKERS, cpu_seconds, cpu_seconds_each, make_call
from benchmarks.pairs import Pair, load_pairs
from ptwola.dsp.arrays import Reals, Samples
from ptwola.dsp.linear import kalman
from ptwola.dsp.linear.tuning import tune
from ptwola.dsp.simd.vector import LANES, aligned, load, splat, store, zeros
from ptwola.dsp.wola.regressors import Regressors
from ptwola.dsp.wola.terms import Structure, frame_terms
from ptwola.dsp.wola.windows import analysis_window

_SECONDS = 60
_RATES = (16_000, 48_000)
_MULTIPLY_ADDS_PER_ENTRY = 12


def against_peers(speech: Path, pairs: list[Pair]) -> None:
    systems: dict[str, peers.Canceller] = {
        "ptwola live, default": partial(ptwola.cancel, causal=True),
        "ptwola live, `suppression=off`": partial(ptwola.cancel, causal=True, suppression="off"),
        "ptwola file, default": ptwola.cancel,
        **peers.installed(),
    }
    if "WebRTC AEC3" in systems:
        systems["of that, its Python binding"] = partial(peers.webrtc, cancelling=False)
    columns = {}
    for rate in _RATES:
        cases = {name: [make_call(speech, _SECONDS, rate, name)] for name in LOUDSPEAKERS}
        if with_echo := [(pair.far, pair.mic) for pair in pairs if pair.rate == rate and pair.talk in ("st", "dt")]:
            cases["recorded"] = with_echo
        for name, calls in cases.items():
            costs = cpu_seconds_each([partial(_cancel_all, system, calls, rate) for system in systems.values()])
            seconds = sum(len(mic) for _, mic in calls) / rate
            columns[f"{rate // 1000} kHz, {name}"] = [1000 * cost / seconds for cost in costs]
    print(f"| CPU ms per second of audio | {' | '.join(columns)} |\n| --- |" + " ---: |" * len(columns))
    for name, *costs in zip(systems, *columns.values(), strict=True):
        print(f"| {name} |", " | ".join(f"{cost:.1f}" for cost in costs), "|", flush=True)


def _cancel_all(system: peers.Canceller, calls: list[tuple[Reals, Reals]], rate: int) -> None:
    for far, mic in calls:
        system(far, mic, rate)


def _multiply_add(values: Samples, rounds: int) -> None:
    """Twelve independent chains keep the multiply-add units full."""
    factor = load(values, 0)
    a, b, c, d = load(values, 1), load(values, 2), load(values, 3), load(values, 4)
    e, f, g, h = load(values, 5), load(values, 6), load(values, 7), load(values, 8)
    i, j, k, m = load(values, 9), load(values, 10), load(values, 11), load(values, 12)
    for _ in range(rounds):
        a, b, c, d = a * factor + factor, b * factor + factor, c * factor + factor, d * factor + factor
        e, f, g, h = e * factor + factor, f * factor + factor, g * factor + factor, h * factor + factor
        i, j, k, m = i * factor + factor, j * factor + factor, k * factor + factor, m * factor + factor
    store(values, 1, a + b + c + d + e + f + g + h + i + j + k + m)


def _adapt(filters: kalman.Filters, inputs: Samples, rounds: int) -> None:
    for _ in range(rounds):
        for group in range(len(filters.taps)):
            kalman.adapt(filters, group, inputs, splat(1), splat(1), splat(1e6))


def against_peak() -> None:
    rounds, values = 20_000_000, zeros(13, LANES) + np.float32(0.5)
    peak = rounds * 12 / cpu_seconds(partial(numba.njit(_multiply_add), values, rounds))
    rounds, tuning = 50_000, tune(ptwola.CancellerConfig().plan)
    filters = kalman.new_filters(tuning.main_taps, tuning.main_taps, tuning.main_block)  # only entries are counted
    filters.variance.fill(1)
    inputs = aligned(np.random.default_rng(0).standard_normal((filters.taps.max(), 2 * LANES)))
    work = rounds * (len(filters.covariance) - 1) * _MULTIPLY_ADDS_PER_ENTRY
    reached = work / cpu_seconds(partial(numba.njit(_adapt), filters, inputs, rounds))
    flops = 2 * LANES / 1e9
    print(
        f"\nRLS kernel: {reached * flops:.0f} GFLOP/s, {reached / peak:.0%} of a measured peak of {peak * flops:.0f}\n"
    )


def _filter(structure: Structure, taps: int, far: Samples) -> None:
    regressors = Regressors(frame_terms(structure, taps, min(taps // 2, 1)), analysis_window("hann", 1024))
    weights = np.ones((513, taps), complex)
    for block in far:
        np.einsum("kt,kt->k", weights, regressors.push(block))


def structures() -> None:
    far, lengths = np.random.default_rng(0).standard_normal((300, 1, 512), np.float32), (1, 3, 15, 51, 103)
    print("| µs per frame |", " | ".join(f"T={taps}" for taps in lengths), "|\n| --- |" + " ---: |" * len(lengths))
    kinds: tuple[Structure, ...] = ("generalized", "pt-wola")
    for structure in kinds:
        costs = (1e6 * cpu_seconds(partial(_filter, structure, taps, far)) / len(far) for taps in lengths)
        print(f"| {structure} |", " | ".join(f"{cost:.0f}" for cost in costs), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of speech files")
    parser.add_argument("--pairs", type=Path, help="a folder of recorded pairs, to time as well")
    args = parser.parse_args()
    with threadpool_limits(1):
        against_peers(args.speech, load_pairs(args.pairs) if args.pairs else [])
        against_peak()
        structures()


if __name__ == "__main__":
    main()
