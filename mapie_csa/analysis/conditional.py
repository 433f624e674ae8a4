"""Bounds on the average effect as a function of chosen covariates (the B-Learner)."""

from typing import Any

import numpy as np
import pandas as pd

from mapie_csa.analysis.evidence import Evidence
from mapie_csa.analysis.terms import Terms
from mapie_csa.checks.features import Table, as_table, names_of
from mapie_csa.checks.parameters import is_named
from mapie_csa.checks.schema import Schema
from mapie_csa.checks.vectors import index_of
from mapie_csa.exceptions import OverlapWarning, warn
from mapie_csa.ite.band import fit_final
from mapie_csa.nuisance.adapters import check_model

_MOST_ALONE = 0.05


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


def conditional_effect(
    evidence: Evidence, terms: Terms, X: Any, model: Any, gamma: float
) -> pd.DataFrame:
    if not is_named(model, "auto"):
        check_model(model, "model_final")
    study, table = _tables(evidence.X, X, is_named(model, "auto"))
    if (share := evidence.alone.mean()) > _MOST_ALONE:
        warn(
            f"For {share:.0%} of the study, next to no row of the other arm resembles them, so "
            "these curves are partly extrapolated. Trim the study by its propensity.",
            OverlapWarning,
        )

    def regress(values: np.ndarray) -> np.ndarray:
        return fit_final(model, study, values, evidence.groups, evidence.seed).predict(table)

    centre, most = terms.effects(1.0, 1), np.ptp(evidence.range)
    columns = dict.fromkeys(("estimate", "lower", "upper"), regress(centre))
    for name, sign in (("lower", -1), ("upper", 1)) if gamma > 1 else ():
        # The distance from the estimate is far less noisy than the bound, and is never negative.
        distance = np.maximum(regress(sign * (terms.effects(gamma, sign) - centre)), 0)
        columns[name] = columns["estimate"] + sign * distance
    return pd.DataFrame(columns, index=index_of(X)).clip(-most, most)
