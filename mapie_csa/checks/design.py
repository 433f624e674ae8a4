"""The rows of ``analyze``, checked together with the design by which they were gathered."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mapie_csa.checks.features import Table, as_tables
from mapie_csa.checks.sampling import (
    check_labels,
    check_sampling,
    filled,
    only,
)
from mapie_csa.checks.site_labels import SiteLabels, check_sites
from mapie_csa.checks.study import Study, check_covariates
from mapie_csa.checks.suspects.extremes import warn_of_odd_outcomes
from mapie_csa.checks.suspects.repeats import warn_of_repeats
from mapie_csa.checks.treatments import ArmLabels, check_arms
from mapie_csa.checks.vectors import (
    as_numbers,
    as_vector,
    describe_rows,
    refuse_no_rows,
)
from mapie_csa.core.types import Bools, Floats, Ints

_MOST_TIED_VALUES = (
    10_000  # distinct outcomes, beyond which ties between people are too rare to matter
)


@dataclass(frozen=True)
class StudyDesign:
    """Rows of weight 0 are left out of all but ``given_X`` and ``given_y``."""

    given_X: Table
    given_y: Floats  # with a copy of some other outcome where there is none, to check their values
    kept: Bools | None  # the given rows that have a weight; None for all
    rows: Study  # to learn from. Its groups are the clusters, and its X labels no site
    groups: Ints | None  # rows that are extreme together, even within their site
    sites: SiteLabels | None


def check_design(
    Y: Any,
    T: Any,
    X: Any,
    *,
    groups: Any,
    sites: Any,
    sample_weight: Any,
    labels: ArmLabels,
    allows_gaps: bool,
    defaults: bool,
) -> StudyDesign:
    """``defaults`` says that the default models will read the covariates."""
    by_row = {"Y": Y, "T": T, "groups": groups, "sites": sites, "sample_weight": sample_weight}
    table, _ = as_tables(X, None, by_row)
    refuse_no_rows(table.shape[0])
    kept, weights = check_sampling(sample_weight)
    given_y = _check_outcome(Y, kept, allows_gaps)
    y, t = only(given_y, kept), only(check_arms(filled(T, "T", kept), labels), kept)
    seen = ~np.isnan(y)
    if unseen := [label for arm, label in enumerate(labels) if not seen[t == arm].any()]:
        raise ValueError(
            f"No outcome is seen in the arm {unseen[0]!r}, so nothing can be said of it. Leave out "
            "that arm, and its rows."
        )
    members, sites = check_labels(groups, "groups", kept), check_labels(sites, "sites", kept)
    found, unlabelled = check_sites(sites, only(table, kept), t, members)
    clusters = members if found is None else found.clusters

    warn_of_odd_outcomes(given_y, "Y")
    check_covariates(unlabelled, "X", y, t, defaults)
    if clusters is None:
        way_out = "Pass each row's person as groups=, or drop the repeats."
        X_seen, y_seen, t_seen = (only(v, None if seen.all() else seen) for v in (unlabelled, y, t))
        warn_of_repeats(X_seen, y_seen, t_seen, way_out)
    # Groups that hold whole sites share nothing more once the sites' levels are taken out.
    extreme_together = members if found is None or found.as_category.any() else None
    rows = Study(unlabelled, unlabelled, y, t, clusters, weights, len(labels))
    return StudyDesign(
        table, np.where(np.isnan(given_y), y[seen][0], given_y), kept, rows, extreme_together, found
    )


def _check_outcome(Y: Any, kept: Bools | None, allows_gaps: bool) -> Floats:
    """NaN where it is missing, or its row is left out."""
    y, counts = as_numbers(Y, "Y"), True if kept is None else kept
    if (bad := counts & np.isinf(y)).any():
        raise ValueError(f"Y has infinite values in {describe_rows(bad, y)}. Mend those rows.")
    if not allows_gaps and (bad := counts & np.isnan(y)).any():
        raise ValueError(
            f"Y has NaN or missing values in {describe_rows(bad, y)}. Do not drop those rows: that "
            "biases the results unless outcomes are missing completely at random. Pass "
            "gamma_missing=1 if they are missing at random given the covariates and the arm, or "
            "more to allow for informative dropout."
        )
    return _as_typed(np.where(counts, y, np.nan), as_vector(Y, "Y").dtype)


def _as_typed(y: Floats, stored_as: np.dtype[Any]) -> Floats:
    """Coarse outcomes in single precision, through their digits, so that 0.3 is 0.1 over 0.2."""
    if stored_as != np.float32:
        return y
    values, positions = np.unique(y.astype(np.float32), return_inverse=True)
    if len(values) > min(_MOST_TIED_VALUES, len(y) / 2):
        return y
    return values.astype(str).astype(np.float64)[positions]
