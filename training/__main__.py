"""Train the gain model from scratch, and write weights.npz in the run's folder. Run it again to go on after a stop."""

import argparse
import json
import multiprocessing
from dataclasses import fields
from pathlib import Path

import torch

from training.batches import Batches, Run, make_examples
from training.corpus import Folders
from training.examples import SHARD_CALLS
from training.fit import fit, fit_lookahead


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path, help="for the examples (1.3 MB a call), the checkpoint and the weights")
    for kind in fields(Folders):
        parser.add_argument(f"--{kind.name}", type=Path, nargs="+", required=True, metavar="FOLDER")
    parser.add_argument("--calls", type=int, default=12_000, help="how many to generate (default: %(default)s)")
    parser.add_argument("--updates", type=int, default=38_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    args = parser.parse_args()
    folders = Folders(*(getattr(args, kind.name) for kind in fields(Folders)))
    for folder in (folder for kind in vars(folders).values() for folder in kind):
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    settings, record = json.dumps(vars(args), default=str), args.folder / "settings.json"
    if record.exists() and record.read_text() != settings:
        parser.error(f"{args.folder} holds a run with other settings: {record.read_text()}")
    args.folder.mkdir(parents=True, exist_ok=True)
    record.write_text(settings)

    run = Run(args.folder, args.seed, -(-args.calls // SHARD_CALLS), args.updates)
    maker = multiprocessing.get_context("spawn").Process(target=make_examples, args=(run, folders), daemon=True)
    maker.start()
    torch.set_num_threads(1)  # the matrices are too small to share out, and the sums then have one order
    torch.set_flush_denormal(True)
    batches = Batches(run, maker.is_alive)
    fit_lookahead(run, batches, fit(run, batches))


if __name__ == "__main__":
    main()
