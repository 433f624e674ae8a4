"""The events behind a bound on the share who benefit (Makarov; "Who benefits" in the manual).

Take any cut ``c(x)``. Someone's effect is positive unless one of two things spoils it: ``Y(1) <=
c``, or ``Y(0) > c``. So the share with a positive effect is at least 1 less the risks of these two
*spoiling events*, however the two outcomes depend on each other. Any cut gives a valid bound. This
file chooses a good one, and ``benefit.py`` bounds the risks.
"""

from dataclasses import dataclass

import numpy as np

from mapie_csa.analysis.terms.counterfactuals import Events
from mapie_csa.analysis.terms.numeric_terms import atom_of
from mapie_csa.core.sharp import separation
from mapie_csa.core.types import Floats, Limits
from mapie_csa.fitting.predicted import CONTROL, TREATED, PredictedStudy

# The table of an arm's residuals only guides the choice of a cut, so it can be coarse.
_LEVELS = np.linspace(0, 1, 256)
_ROWS_FOR_TABLE = 50_000
_OTHER_CUTS = (-2, -1, 1, 2)  # in scales from the middle; they serve where the arms differ in shape
# The rows that choose a cut also measure it, so another cut must promise this much more than the
# middle one, over the root of the smaller arm's size. That is three standard errors of a share of a
# half. It was set by hand, and is checked by benchmarks/selection.py.
_CLEARLY_BETTER = 1.5
_ROUNDING = 1e-13  # relative: hundreds of last bits, for outcomes that are themselves sums


@dataclass(frozen=True)
class Claim:
    """That a person's effect lies beyond ``null``, or with ``inclusive`` beyond it or at it."""

    sign: int  # 1 for above the null, and -1 for below
    null: float
    inclusive: bool

    def turned(self, outcome: Floats, arm: int) -> Floats:
        """An arm's outcome, shifted and mirrored so that the claim is of a positive effect."""
        return self.sign * (outcome - self.null * (arm == TREATED))


@dataclass(frozen=True)
class _Outcome:
    """One arm's turned outcome, and its predicted distribution for each row."""

    seen: Floats  # of the arm's own rows
    mean: Floats  # shape (n,)
    scale: Floats  # shape (n,)
    support: Limits
    residual_quantiles: Floats | None  # at _LEVELS; None for a 0/1 outcome

    @classmethod
    def of(cls, study: PredictedStudy, arm: int, claim: Claim) -> "_Outcome":
        rows = study.rows[arm]
        seen, mean = claim.turned(study.y[rows], arm), claim.turned(study.means[arm], arm)
        if arm == TREATED and claim.null:
            seen = _tied_with(seen, claim.turned(study.y[study.rows[CONTROL]], CONTROL), claim.null)
        if study.kind.is_binary:
            low, high = np.sort(claim.turned(np.array([0.0, 1.0]), arm))
            return cls(seen, mean, study.scales[arm], (low, high), None)
        sample = rows[:: 1 + len(rows) // _ROWS_FOR_TABLE]
        residuals = claim.sign * study.residuals[sample]
        if (weights := study.outcome_weights) is None:
            quantiles = np.quantile(residuals, _LEVELS)
        else:
            quantiles = np.quantile(
                residuals, _LEVELS, weights=weights[sample], method="inverted_cdf"
            )
        return cls(seen, mean, study.scales[arm], (seen.min(), seen.max()), quantiles)

    def chance_above(self, cut: Floats) -> Floats:
        low, high = self.support
        if self.residual_quantiles is None:
            chance = np.clip(self.mean - low, 0, 1)
        else:
            chance = 1 - np.interp((cut - self.mean) / self.scale, self.residual_quantiles, _LEVELS)
        return np.where(cut < low, 1.0, np.where(cut >= high, 0.0, chance))


def spoiling_events(study: PredictedStudy, claim: Claim, smaller_arm: float) -> list[Events]:
    """By arm, at each row's best cut. ``smaller_arm`` counts that arm's independent rows."""
    control, treated = (_Outcome.of(study, arm, claim) for arm in (CONTROL, TREATED))

    def for_treated(cut: Floats) -> Floats:
        """A treated outcome at the cut does not spoil a claim that includes ties."""
        return _just_under(cut) if claim.inclusive else cut

    def predicted_bound(cut: Floats) -> Floats:
        return treated.chance_above(for_treated(cut)) - control.chance_above(cut)

    middle, *others = _candidate_cuts(control, treated, study.kind.is_binary, claim.inclusive)
    best, to_beat = middle, predicted_bound(middle) + _CLEARLY_BETTER / np.sqrt(smaller_arm)
    for cut in others:
        bound = predicted_bound(cut)
        better = bound > to_beat
        best, to_beat = np.where(better, cut, best), np.where(better, bound, to_beat)

    happened = np.full(len(study), np.nan)
    happened[study.rows[CONTROL]] = control.seen > best[study.rows[CONTROL]]
    happened[study.rows[TREATED]] = treated.seen <= for_treated(best[study.rows[TREATED]])
    risks = control.chance_above(best), 1 - treated.chance_above(for_treated(best))
    return [Events(happened, risk, cut_risks=risk) for risk in risks]


def _candidate_cuts(
    control: _Outcome, treated: _Outcome, discrete: bool, inclusive: bool
) -> list[Floats]:
    """First the cut that is as many scales from each mean, which is best for normal noise."""
    _, middle = separation(
        np.array([control.mean, treated.mean]), np.array([control.scale, treated.scale])
    )
    atoms = {*control.support, *treated.support} if discrete else set()
    atoms |= {atom for arm in (control, treated) if (atom := atom_of(arm.seen)) is not None}
    at_atoms = [np.full(len(middle), atom) for atom in sorted(atoms)]
    under_atoms = [] if inclusive else [_just_under(cut) for cut in at_atoms]
    steps = () if discrete else _OTHER_CUTS
    nearby = [middle + step * (control.scale + treated.scale) / 2 for step in steps]
    return [middle, *at_atoms, *under_atoms, *nearby]


def _tied_with(shifted: Floats, outcomes: Floats, null: float) -> Floats:
    """Outcomes less the null, made equal to any of the other ``outcomes`` that is a rounding away.

    In floating point 0.3 - 0.1 is under 0.2, which would count an effect at the null as below it.
    """
    values, slack = np.unique(outcomes), _ROUNDING * (np.abs(shifted) + abs(null))
    nearest = values[np.minimum(values.searchsorted(shifted - slack), len(values) - 1)]
    return np.where(np.abs(nearest - shifted) <= slack, nearest, shifted)


def _just_under(cut: Floats) -> Floats:
    return np.nextafter(cut, -np.inf)
