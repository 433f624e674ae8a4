"""Run the randomly drawn studies, or DoubleML on them, or sum up the saved trials.

Develop on the development seeds. Only figures from the report seeds belong in the manual.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.random_studies import tables, trials
from benchmarks.random_studies.design import draw_design
from benchmarks.random_studies.questions import QUESTIONS, applicable
from benchmarks.runner import HERE, RESULTS

SEEDS = {"development": range(700), "report": range(10_000, 11_000)}
PEER_LABEL = "doubleml"


def run_analyses(options: argparse.Namespace) -> None:
    wanted = {seed: applicable(draw_design(seed), options.questions) for seed in options.seeds}
    trial = partial(trials.trial, n_repeats=options.n_repeats, fits=options.fits)
    trials.run(trial, wanted, options.trials / options.label, options.jobs, options.fresh)


def run_peer(options: argparse.Namespace) -> None:
    from benchmarks.random_studies import peer  # only this command needs DoubleML

    wanted = {seed: peer.learners_for(seed) for seed in options.seeds}
    trials.run(peer.peer_trial, wanted, options.trials / PEER_LABEL, options.jobs, options.fresh)


def show_tables(options: argparse.Namespace) -> None:
    def load(label: str) -> pd.DataFrame:
        return trials.load(options.trials / label, options.seeds)

    own = load(options.label)
    compared = tables.with_width_ratio(own, load(options.against)) if options.against else own
    results = {"overall": tables.overall(compared), "slices": tables.by_slice(compared)}
    if any((options.trials / PEER_LABEL / f"{seed}.csv").exists() for seed in options.seeds):
        results["doubleml"] = tables.beside_peer(own, load(PEER_LABEL))
    for name, table in (results | {"failures": tables.failures(own)}).items():
        print(f"\n{name}\n{table.round(3).to_string(index=False)}")
    if options.seeds == SEEDS["report"]:
        for name, table in results.items():
            table.round(4).to_csv(RESULTS / f"random_{options.label}_{name}.csv", index=False)


def seed_range(text: str) -> range:
    if text in SEEDS:
        return SEEDS[text]
    first, last = text.split("-")
    return range(int(first), int(last) + 1)


def repeats(text: str) -> int | str:
    return text if text == "auto" else int(text)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.random_studies", description=__doc__)
    commands = parser.add_subparsers(required=True)
    run = commands.add_parser("run", help="analyse and judge each study")
    peer = commands.add_parser("doubleml", help="run DoubleML on the studies that it suits")
    show = commands.add_parser("tables", help="print the tables, and save the report seeds'")
    for command, action in ((run, run_analyses), (peer, run_peer), (show, show_tables)):
        command.set_defaults(action=action)
        command.add_argument(
            "--seeds", type=seed_range, default="development", help="development, report or 0-59"
        )
        command.add_argument("--trials", type=Path, default=HERE / "trials", help="their folder")
    for command in (run, show):
        command.add_argument("label", help="of the code that is measured, such as current")
    for command in (run, peer):
        command.add_argument("--jobs", type=int, default=-1)
        command.add_argument("--fresh", action="store_true", help="redo the saved trials")
    run.add_argument("--questions", nargs="+", choices=list(QUESTIONS), help="by default all")
    run.add_argument("--n-repeats", type=repeats, default=1, help="a number, or auto")
    run.add_argument("--fits", type=Path, help="a folder that stores fits, and is read first")
    show.add_argument("--against", help="a second label, to whose widths these are compared")
    options = parser.parse_args()
    options.action(options)


if __name__ == "__main__":
    main()
