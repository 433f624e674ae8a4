"""Learn a rule on one half of a study, and test it on the other ("Whom to treat" in the manual)."""

from dataclasses import dataclass, replace

import numpy as np

from mapie_csa.analysis.averages.support import FEWEST_EFFECTIVE
from mapie_csa.analysis.rules.confirmation import Confirmation, Rewards
from mapie_csa.analysis.rules.rule import RuleLeaf, Setback, TreatmentRule
from mapie_csa.analysis.rules.scope import Scope, fit_eligibility
from mapie_csa.analysis.rules.tree import BASELINE, ELIGIBLE, NO_CHANGE, Policy
from mapie_csa.analysis.rules.tree_fitting import fit_tree
from mapie_csa.checks.features import take, take_if_given
from mapie_csa.checks.rule_arguments import Aim
from mapie_csa.checks.schema import Schema
from mapie_csa.checks.treatments import Labels
from mapie_csa.core.sharp import Gammas
from mapie_csa.core.types import Bools, Floats
from mapie_csa.exceptions import OverlapWarning, warn
from mapie_csa.fitting.predicted import PredictedStudy
from mapie_csa.individuals.positivity import Positivity
from mapie_csa.nuisance.splits import hold_out

_SHARE_TESTED = 0.5


@dataclass(frozen=True, kw_only=True)
class RuleQuestion:
    aim: Aim
    columns: list[int]  # the positions of those that the rule may ask about
    max_depth: int
    gammas: Gammas
    alpha: float


@dataclass(frozen=True)
class RuleContext:
    """What a rule's words need of its study."""

    labels: Labels
    outcome_name: str
    treatment_name: str
    doubts: tuple[str, ...]
    randomized: bool


@dataclass(frozen=True, kw_only=True)
class _Verdict:
    """The defaults are those of the baseline."""

    setback: Setback | None
    policy: Policy = NO_CHANGE
    shares: tuple[float, ...] = (1.0,)  # by leaf
    gains: tuple[float, ...] = (0.0,)
    ci_lower: float = 0.0
    gamma_value: float = 1.0
    share_unsupported: float = 0.0
    share_trimmed: float = 0.0


def learn_rule(
    study: PredictedStudy, positivity: Positivity, question: RuleQuestion, context: RuleContext
) -> TreatmentRule:
    """The rule, if the half that did not choose it confirms a gain, and otherwise the baseline."""
    aim, labels, scope = question.aim, context.labels, Scope.of(study, positivity)
    rewards = Rewards(study, aim, scope)
    tested = hold_out(study.t, study.clusters, _SHARE_TESTED, study.seed)
    verdict = _learn_and_test(rewards, scope, tested, question)
    policy = verdict.policy
    # By action. To users, a missing label says that present practice stays.
    arm_labels = [np.nan if arm is None else labels[arm] for arm in rewards.arms]
    leaves = tuple(
        RuleLeaf(
            condition=condition,
            action=arm_labels[policy.actions[k]],
            is_baseline=bool(policy.actions[k] == BASELINE),
            lacks_overlap=k >= len(policy.tree.leaves),
            share=verdict.shares[k],
            gain=verdict.gains[k],
        )
        for k, condition in enumerate(policy.conditions)
    )
    return TreatmentRule(
        leaves=leaves,
        notes=policy.notes,
        setback=verdict.setback,
        gain=float(np.dot(verdict.shares, verdict.gains)),
        ci_lower=verdict.ci_lower,
        gamma_value=verdict.gamma_value,
        better="higher" if aim.sign > 0 else "lower",
        baseline=None if aim.baseline is None else labels[aim.baseline],
        costs=tuple(pair for pair in zip(labels, aim.costs, strict=True) if pair[1]),
        gamma=question.gammas.confounding,
        gamma_missing=question.gammas.missing,
        confidence_level=float(f"{1 - question.alpha:.13g}"),
        outcome_name=context.outcome_name,
        treatment_name=context.treatment_name,
        doubts=context.doubts,
        has_gaps=study.share_missing > 0,
        n_tested=int(tested.sum()),
        share_unsupported=verdict.share_unsupported,
        share_trimmed=verdict.share_trimmed,
        share_in_one_arm_sites=_share(study, scope.in_one_arm_site),
        only_these_arms=not rewards.members.all(),
        quotes_limit=True,
        randomized=context.randomized,
        _policy=policy,
        _schema=_schema_of(study, policy),
    )


def _learn_and_test(
    rewards: Rewards, scope: Scope, tested: Bools, question: RuleQuestion
) -> _Verdict:
    """Fit a tree to the eligible rows that are not ``tested``, and judge it on those that are."""
    study, gammas = rewards.study, question.gammas
    if _is_too_small(study, tested):
        return _Verdict(setback="too small")
    learning = np.flatnonzero(~tested)
    eligibility = fit_eligibility(study, scope, learning, question.columns)
    if eligibility is not None:
        learning = learning[eligibility.actions(study.X)[learning] == ELIGIBLE]
    if not len(learning):
        return _Verdict(setback="no overlap")
    table: Floats = np.array([rewards.of(k, gammas)[learning] for k in range(len(rewards.arms))])
    tree = fit_tree(
        take(study.X, learning),
        table,
        columns=question.columns,
        max_depth=question.max_depth,
        weights=take_if_given(study.weights, learning),
        clusters=take_if_given(study.clusters, learning),
        seed=study.seed,
    )
    policy = Policy(tree, eligibility)
    if np.all(policy.actions == BASELINE):
        return _Verdict(setback="no candidate")

    leaves = policy.leaf_of(study.X)
    actions = policy.actions[leaves]
    test = Confirmation(rewards, actions, tested)
    if not test.can_tell(gammas):
        return _Verdict(setback="too few tested")
    if not (limit := test.lower_limit(gammas, question.alpha)) > 0:
        return _Verdict(setback="not confirmed")
    shares, gains = test.by_leaf(leaves, len(policy.actions), gammas)
    return _Verdict(
        setback=None,
        policy=policy,
        shares=tuple(shares.tolist()),
        gains=tuple(gains.tolist()),
        ci_lower=limit,
        gamma_value=test.gamma_value(gammas, question.alpha),
        share_unsupported=_share(study, scope.unsupported & (actions != BASELINE)),
        share_trimmed=_share(study, scope.trimmed & (actions != BASELINE)),
    )


def _is_too_small(study: PredictedStudy, tested: Bools) -> bool:
    """Whether a half lacks the rows of some arm that any interval needs. If so, it warns."""
    halves = replace(study.as_a_whole, codes=tested.astype(np.intp), count=2)
    fewest = min(
        halves.effective_size(study.seen_in(arm).astype(float)).min() for arm in study.arms
    )
    if fewest >= FEWEST_EFFECTIVE * (1 - 1e-9):
        return False
    unit = "rows" if study.clusters is None else "independent groups"
    warn(
        f"The study is too small to split, so the rule is the baseline. In one half, an arm is "
        f"worth {fewest:.1f} equally weighted {unit}, and it takes {FEWEST_EFFECTIVE}. Use "
        "average_effect, which needs no split.",
        OverlapWarning,
    )
    return True


def _share(study: PredictedStudy, rows: Bools) -> float:
    return float(np.average(rows, weights=study.weights))


def _schema_of(study: PredictedStudy, policy: Policy) -> Schema:
    """With the levels of just the columns that the rule asks about. It minds their gaps itself."""
    schema = Schema.of(study.X, strict=True)
    asked = tuple((j, levels) for j, levels in schema.levels if j in policy.asked)
    return replace(schema, levels=asked, gapless=())
