"""Train the noise model from scratch, and write weights.npz in the run's folder. Run it again to go on after a stop."""

import argparse

from training.command import start_run
from training.denoiser.fit import fit


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.denoiser", description=__doc__)
    args, folders = start_run(parser, updates=8_000)
    fit(args.folder, folders, args.seed, args.updates)


if __name__ == "__main__":
    main()
