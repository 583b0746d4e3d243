"""Train the gain model, its look-ahead and the voice activity detector from scratch.

It writes weights.npz and vad_weights.npz in the run's folder. Run it again to go on after a stop.
"""

import argparse

import torch

from training.batches import Run
from training.command import start_run
from training.fit import fit
from training.loader import Loader
from training.shards import SHARD_CALLS, ShardMakers, Shards


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--calls", type=int, default=12_000, help="to generate, at 1.5 MB each (default: %(default)s)")
    parser.add_argument("--batch", type=int, default=16, help="calls in each update (default: %(default)s)")
    parser.add_argument("--workers", type=int, default=1, help="processes that generate calls (default: %(default)s)")
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu", help="default: %(default)s")
    args, folders = start_run(parser, updates=38_000)
    run = Run(Shards(args.folder, args.seed, -(-args.calls // SHARD_CALLS)), args.updates, args.batch)
    fit(run, Loader(run, ShardMakers(run.shards, folders, args.workers), torch.device(args.device)))


if __name__ == "__main__":
    main()
