"""`ptwola reproduce`: the paper's experiment, as a table and as figures."""

import argparse
import csv
from importlib.util import find_spec
from pathlib import Path

from ptwola.cli.table import format_table
from ptwola.errors import PtwolaError

_LEGEND = """ERLE in dB.
  paper      what the paper plots
  expected   our analysis, over all Polack rooms of this kind
  analytic   our analysis, in the room that was drawn
  predicted  the same, with RLS's misadjustment
  simulated  the canceller in that room"""


def add_commands(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "run the paper's experiment and draw its figures"
    parser = commands.add_parser("reproduce", help=summary, description=f"{summary.capitalize()}.")
    parser.set_defaults(run=_reproduce)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("reproduction"), metavar="FOLDER", help="(default: %(default)s)"
    )
    parser.add_argument("--quick", action="store_true", help="shorter runs, and few with long filters")
    parser.add_argument("--seed", type=int, default=0, help="of the Polack room (default: %(default)s)")
    parser.add_argument("--no-figures", action="store_true", help="only the table, which needs no matplotlib")


def _reproduce(arguments: argparse.Namespace) -> int:
    if not arguments.no_figures and not find_spec("matplotlib"):
        raise PtwolaError(
            "missing_extra", 'the figures need matplotlib; run `pip install ".[plot]"` in a clone, or pass --no-figures'
        )
    from tqdm import tqdm

    from ptwola.theory.reproduction import experiment

    arguments.output.mkdir(parents=True, exist_ok=True)
    effort = experiment.QUICK if arguments.quick else experiment.FULL
    with (arguments.output / "results.csv").open("w", newline="") as file:
        with tqdm(
            total=effort.work, bar_format="{l_bar}{bar}| {elapsed}<{remaining}", smoothing=0, disable=None
        ) as bar:
            results = experiment.run_experiment(effort, arguments.seed, bar.update)
        rows = results.rows()
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)

    gap = max(abs(trial.simulated_db - trial.predicted_db) for trial in results.all_trials())
    print(format_table(rows), _LEGEND, f"Simulated and predicted differ by at most {gap:.2f} dB.", sep="\n\n")
    if not arguments.no_figures:
        from ptwola.theory.reproduction.figures import save_figures

        save_figures(results, arguments.output)
    print(f"The results are in {arguments.output}.")
    return 0
