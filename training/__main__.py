"""Train the gain model from scratch, and write weights.npz in the run's folder. Run it again to go on after a stop."""

import argparse

from training.batches import Run, start_batches
from training.command import start_run
from training.examples import SHARD_CALLS, random_example
from training.fit import fit, fit_lookahead


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--calls", type=int, default=12_000, help="to generate, at 1.3 MB each (default: %(default)s)")
    args, folders = start_run(parser, updates=38_000)
    run = Run(args.folder, args.seed, -(-args.calls // SHARD_CALLS), args.updates)
    batches = start_batches(run, folders, random_example)
    fit_lookahead(run, batches, fit(run, batches))


if __name__ == "__main__":
    main()
