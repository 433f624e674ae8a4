"""Bounds on the average effect as a function of chosen covariates (the B-Learner)."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.analysis.averages.refusals import cause_of, warn_of_thin_tails
from mapie_csa.analysis.averages.support import Support
from mapie_csa.analysis.terms.population import Population
from mapie_csa.analysis.terms.term_table import TermTable
from mapie_csa.checks.features import Table, as_table, names_of
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.schema import Schema
from mapie_csa.checks.vectors import index_of
from mapie_csa.core.sharp import GREATEST, LEAST, NOTHING_HIDDEN, Gammas
from mapie_csa.core.types import Floats
from mapie_csa.exceptions import OverlapWarning, warn
from mapie_csa.nuisance.adapters import check_model
from mapie_csa.nuisance.covariate_range import CovariateRange
from mapie_csa.nuisance.outcomes import fit_final


def _tables(study: Table, X: Any, strict: bool) -> tuple[Table, Table]:
    """The study's own values of the columns of X, and X."""
    table = as_table(X)
    names, known = names_of(table), names_of(study)
    if names is not None and known is not None:
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"X has the columns {unknown}, which the study does not. Choose from {list(known)}."
            )
        study = study[list(names)]
    elif table.shape[1] != study.shape[1]:
        raise ValueError(
            f"X has {table.shape[1]} of the study's {study.shape[1]} columns, and without names "
            "we cannot tell which. Pass data frames, to analyze and here."
        )
    return study, Schema.of(study, strict).conform(table, "X")


def _warn_of_far_points(known: Table, points: Table) -> None:
    if (far := CovariateRange.of(known).outside_by_column(points)).any():
        names = names_of(known) or range(known.shape[1])
        columns = [name for name, column in zip(names, far.T, strict=True) if column.any()]
        warn(
            f"{far.any(axis=1).sum()} of {len(far)} points lie far outside the study's values of "
            f"{columns}, where the data say nothing. Check the units, or leave those points out.",
            OverlapWarning,
        )


def conditional_effect(
    terms: TermTable, everyone: Population, support: Support, X: Any, model: Any, gammas: Gammas
) -> pd.DataFrame:
    """Regress the terms of the effect on the columns of X, and predict at its rows.

    ``support`` is that of the average for ``everyone`` ("Averages" in the manual).
    """
    study, unbounded = terms.study, support.beyond_the_data(gammas).item()
    if not is_named(model, "auto"):
        check_model(model, "model_final")
    known, points = _tables(study.X, X, is_named(model, "auto"))
    if support.lacks_overlap(0):
        warn(
            f"These curves are partly extrapolated. Of the study's people, {cause_of(support, 0)}. "
            "Rely on them only where has_overlap_ is true.",
            OverlapWarning,
        )
    _warn_of_far_points(known, points)

    def regress(values: Floats) -> Floats:
        return fit_final(model, known, values, study.clusters, study.seed, study.weights).predict(
            points
        )

    unconfounded = terms.of_effect(GREATEST, everyone)
    estimate = regress(unconfounded)

    def bound(side: int) -> Floats:
        if gammas == NOTHING_HIDDEN:
            return estimate
        if unbounded:
            return np.full(len(estimate), side * np.inf)
        # The distance from the estimate is far less noisy than the bound, and is never negative.
        distance = regress(side * (terms.of_effect(side, everyone, gammas) - unconfounded))
        return estimate + side * np.maximum(distance, 0)

    if unbounded:
        warn_of_thin_tails(["these points"], gammas)
    columns = {"estimate": estimate, "lower": bound(LEAST), "upper": bound(GREATEST)}
    widest = study.kind.greatest_effect
    return pd.DataFrame(columns, index=index_of(X)).clip(-widest, widest)
