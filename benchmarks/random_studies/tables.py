"""Saved trials, summed up for each question: overall, by slice, and beside DoubleML."""

import re

import numpy as np
import pandas as pd

from benchmarks.random_studies.design import draw_design
from benchmarks.random_studies.questions import QUESTIONS

AXES = list(draw_design(0).slices())
KEY = ["seed", "question"]


def with_width_ratio(trials: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each width over the other run's, on the same study and question. Both must be finite."""
    both = trials.merge(other[[*KEY, "width"]], on=KEY, how="left", suffixes=("", "_other"))
    finite = np.isfinite(both["width"] + both["width_other"]) & (both["width_other"] > 0)
    return both.assign(width_ratio=(both["width"] / both["width_other"]).where(finite))


def overall(trials: pd.DataFrame) -> pd.DataFrame:
    return _summary(_in_order(trials), ["question"])


def by_slice(trials: pd.DataFrame) -> pd.DataFrame:
    trials, tables = _in_order(trials), []
    for axis in AXES:
        slices = pd.Categorical(trials[axis], sorted(trials[axis].unique(), key=_by_first_number))
        tables.append(
            _summary(trials.assign(axis=axis, slice=slices), ["question", "axis", "slice"])
        )
    return pd.concat(tables).sort_values("question", kind="stable")


def beside_peer(trials: pd.DataFrame, peer: pd.DataFrame) -> pd.DataFrame:
    """The average effect on the studies that both ran. Width ratios are to ``analyze``'s."""
    ours = trials[(trials["question"] == "average") & trials["seed"].isin(peer["seed"])]
    theirs = peer[peer["seed"].isin(ours["seed"])]
    methods = pd.concat(
        [
            ours.assign(method="analyze"),
            theirs.assign(method="DoubleML, " + theirs["question"], question="average"),
        ]
    )
    methods = with_width_ratio(methods, ours)
    # A refusal spares a method its hardest studies, so all are also compared without those.
    answered = methods[methods.groupby("seed")["answered"].transform("all")]
    samples = pd.concat([methods.assign(sample="all"), answered.assign(sample="answered by all")])
    keys = ["sample", "method"]
    errors = (samples["estimate"] - samples["truth"]).abs()
    extras = samples.assign(error=errors, seconds=samples[["seconds", "fit_seconds"]].sum(axis=1))
    extras = extras.groupby(keys).agg(median_error=("error", "median"), seconds=("seconds", "mean"))
    return _summary(samples, keys).join(extras, on=keys)


def failures(trials: pd.DataFrame) -> pd.DataFrame:
    """How many studies met each refusal or exception, whatever the numbers in its text."""
    kinds = ["fit_refusal", "fit_error", "refusal", "error"]
    texts = trials.melt(KEY, kinds, var_name="kind", value_name="text").dropna()
    texts["text"] = texts["text"].astype(str).str.replace(r"\d[\d,.]*", "N", regex=True)
    seeds = texts.groupby(["kind", "text"])["seed"]
    return seeds.agg(studies="nunique", first_seed="min").reset_index()


def _summary(trials: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """``held`` is over all answers, warned or not. ``warned`` is a share of the answers too."""
    warned = trials[["warnings", "fit_warnings"]].notna().any(axis=1)
    cells = trials.assign(
        no_answer=~trials["answered"],
        warned=warned.astype(float).where(trials["answered"]),
        held_unwarned=trials["held"].mask(warned),
    ).groupby(keys, observed=True)
    ratio = {"width_ratio": ("width_ratio", "median")} if "width_ratio" in trials else {}
    return cells.agg(
        studies=("seed", "size"),
        held=("held", "mean"),
        held_se=("held", "sem"),
        held_unwarned=("held_unwarned", "mean"),
        warned=("warned", "mean"),
        no_answer=("no_answer", "mean"),
        unbounded=("unbounded", "mean"),
        found=("found", "mean"),
        width=("width", "median"),
        **ratio,
    ).reset_index()


def _in_order(trials: pd.DataFrame) -> pd.DataFrame:
    return trials.assign(question=pd.Categorical(trials["question"], list(QUESTIONS)))


def _by_first_number(label: str) -> tuple[float, str]:
    number = re.match(r"[\d.]+", label.replace(",", ""))
    return (float(number[0]) if number else -1.0), label
