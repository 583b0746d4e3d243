"""Train the gain model, its look-ahead and the voice activity detector from scratch.

It writes weights.npz and vad_weights.npz in the run's folder. Run it again to go on after a stop.
"""

import argparse
from pathlib import Path

from training.command import start_run
from training.fit import fit
from training.shards import SHARD_CALLS, Shards, make_shards


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument(
        "--knocks", type=Path, nargs="+", required=True, metavar="FOLDER", help="one sound in each file"
    )
    parser.add_argument("--calls", type=int, default=44_000, help="to generate, at 1.2 MB each (default: %(default)s)")
    parser.add_argument("--workers", type=int, default=2, help="processes that generate calls (default: %(default)s)")
    args, folders = start_run(parser, updates=36_000)
    shards = Shards(args.folder, args.seed, -(-args.calls // SHARD_CALLS))
    make_shards(shards, folders, args.workers)
    fit(shards, args.updates)


if __name__ == "__main__":
    main()
