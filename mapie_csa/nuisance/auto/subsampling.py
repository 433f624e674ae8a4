"""The rows on which a large study's smooth model is fitted."""

from dataclasses import dataclass

import numpy as np

from mapie_csa.core.types import Floats, Ints
from mapie_csa.nuisance.splits import at_most

# Of each arm or class: a limit on time and memory. What more rows would show is left to the trees.
# Over two arms share the rows of two.
_MOST_ROWS = 30_000


@dataclass(frozen=True)
class Subsample:
    rows: Ints  # in the study's order
    log_odds_offset: float = 0.0  # to add to log odds that were fitted on these rows


def subsample(y: Floats, arms: Ints | None, binary: bool, seed: int) -> Subsample:
    """A random sample of each arm; without arms, of each class of a 0/1 outcome. Shapes are (n,).

    Sampling on the outcome keeps all of a rare class, as a case-control study does. If it keeps
    the share s1 of the events and s0 of the rest, it multiplies everyone's odds by s1 / s0, which
    the offset log(s0 / s1) undoes. Sampling on the arm biases nothing, as the model knows the arm.
    """
    if arms is not None:
        strata = [np.flatnonzero(arms == arm) for arm in np.unique(arms)]
    elif binary:
        strata = [np.flatnonzero(y == outcome) for outcome in (0, 1)]
    else:
        strata = [np.arange(len(y))]
    most = 2 * _MOST_ROWS // max(len(strata), 2)
    samples = [at_most(stratum, most, seed) for stratum in strata]
    rows = np.sort(np.concatenate(samples))
    if arms is not None or not binary:
        return Subsample(rows)
    share_of_rest, share_of_events = (
        len(sample) / len(stratum) if len(stratum) else 1.0
        for sample, stratum in zip(samples, strata, strict=True)
    )
    return Subsample(rows, float(np.log(share_of_rest / share_of_events)))
