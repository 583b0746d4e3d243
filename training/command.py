"""The command line that the training of each model shares."""

import argparse
import json
from dataclasses import MISSING, fields
from pathlib import Path

import torch

from training.corpus import Folders


def start_run(parser: argparse.ArgumentParser, updates: int, seed: int = 0) -> tuple[argparse.Namespace, Folders]:
    """Parse the arguments, and make the run's folder, or check that it is this run's."""
    parser.add_argument("folder", type=Path, help="for the run's files, among them the checkpoint and the weights")
    for kind in (kind for kind in fields(Folders) if kind.default_factory is MISSING):
        parser.add_argument(f"--{kind.name}", type=Path, nargs="+", required=True, metavar="FOLDER")
    parser.add_argument("--updates", type=int, default=updates, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=seed, help="default: %(default)s")
    args = parser.parse_args()
    folders = Folders(*(getattr(args, kind.name, []) for kind in fields(Folders)))
    for folder in (folder for kind in vars(folders).values() for folder in kind):
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    settings, record = json.loads(json.dumps(vars(args), default=str)), args.folder / "settings.json"
    if record.exists() and json.loads(record.read_text()) != settings:
        parser.error(f"{args.folder} holds a run with other settings: {record.read_text()}")
    args.folder.mkdir(parents=True, exist_ok=True)
    record.write_text(json.dumps(settings))
    torch.set_num_threads(1)  # the matrices are too small to share out, and the sums then have one order
    torch.set_flush_denormal(True)
    return args, folders
