"""Score ptwola and the installed peers on a folder of recorded pairs, and print a Markdown table.

A pair is NAME_mic.wav with NAME_lpb.wav or NAME_far.wav, as in Microsoft's AEC Challenge. The name or the folder says
who talks: farend, doubletalk or nearend. A pair with NAME_near.wav, the clean near talker, is scored by PESQ.
"""

import argparse
import logging
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from pesq import pesq
from scipy import signal
from speechmos import aecmos

import ptwola
from benchmarks import peers
from benchmarks.pairs import Pair, load_pairs
from ptwola.dsp.arrays import Reals

COLUMNS = ("far ERLE, dB", "far: echo", "both: echo", "both: speech", "near: speech", "mixed PESQ")
_ERLE_ABOVE_HZ = 200  # so that a high-pass filter earns nothing
_LONG_CLIP_LEAD_IN_S = 15


def score(pair: Pair, out: Reals) -> dict[str, float]:
    if pair.near is not None:
        return {"mixed PESQ": max(pesq(pair.rate, pair.near, out, "wb", on_error=1), 1.0)}
    if pair.talk is None:
        return {}
    half = len(out) // 2
    # The challenge lets cancellers converge on its long clips, and rates only their end.
    rated_from = {"st": half, "dt": half + _LONG_CLIP_LEAD_IN_S * pair.rate // 2, "nst": 0}[pair.talk]
    rated = slice(rated_from if "_long_" in pair.name else 0, None)
    clips = {"lpb": pair.far[rated], "mic": pair.mic[rated], "enh": out[rated].clip(-1, 1)}
    estimate = aecmos.run(clips, pair.rate, pair.talk)
    if pair.talk == "dt":
        return {"both: echo": estimate["echo_mos"], "both: speech": estimate["deg_mos"]}
    if pair.talk == "nst":
        return {"near: speech": estimate["deg_mos"]}
    high_pass = signal.butter(4, _ERLE_ABOVE_HZ, "highpass", fs=pair.rate, output="sos")
    before, after = (np.sum(signal.sosfilt(high_pass, sound)[half:] ** 2) + 1e-12 for sound in (pair.mic, out))
    return {"far ERLE, dB": float(10 * np.log10(before / after)), "far: echo": estimate["echo_mos"]}


def systems() -> dict[str, peers.Canceller]:
    levels = ("off", "low", "moderate", "high")
    return {
        "untouched": lambda far, mic, rate: mic,
        **peers.installed(),
        **{f"ptwola live, `{level}`": partial(ptwola.cancel, causal=True, suppression=level) for level in levels},
        "ptwola file, `moderate`": ptwola.cancel,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--clips", action="store_true", help="print every clip's scores too")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    pairs = load_pairs(args.folder)
    print("| |", " | ".join(COLUMNS), "|\n| --- |" + " ---: |" * len(COLUMNS))
    for name, system in systems().items():
        scores = defaultdict(list)
        for pair in pairs:
            found = score(pair, system(pair.far, pair.mic, pair.rate).astype(float))
            for column, value in found.items():
                scores[column].append(value)
            if args.clips:
                print(f"  {name}: {pair.name}:", *(f"{column} {value:.2f};" for column, value in found.items()))
        means = (f"{np.mean(scores[column]):.2f}" if scores[column] else "" for column in COLUMNS)
        print(f"| {name} |", " | ".join(means), "|", flush=True)


if __name__ == "__main__":
    main()
