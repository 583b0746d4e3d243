"""Train the voice activity detector from scratch, and write weights.npz in the run's folder.

It fits only the gain model that is installed. Run it again to go on after a stop.
"""

import argparse

from training.batches import Run, start_batches
from training.command import start_run
from training.examples import SHARD_CALLS
from training.vad.examples import random_example
from training.vad.fit import fit


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.vad", description=__doc__)
    parser.add_argument("--calls", type=int, default=8_000, help="to generate, at 0.5 MB each (default: %(default)s)")
    # With the gain model's seed, it would meet only calls that that model was trained on.
    args, folders = start_run(parser, updates=12_000, seed=1)
    run = Run(args.folder, args.seed, -(-args.calls // SHARD_CALLS), args.updates)
    fit(run, start_batches(run, folders, random_example))


if __name__ == "__main__":
    main()
