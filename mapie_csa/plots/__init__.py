"""Figures, as scikit-learn-style Display classes. They need the extra ``plot``."""

from mapie_csa.plots.averages import AverageEffectDisplay, GroupEffectDisplay
from mapie_csa.plots.effect_curve import EffectCurveDisplay
from mapie_csa.plots.findings import EffectShareDisplay, SelectionDisplay
from mapie_csa.plots.gammas import GammaCalibrationDisplay, GammaValueDisplay
from mapie_csa.plots.intervals import IntervalDisplay
from mapie_csa.plots.leaves import TreatmentRuleDisplay
from mapie_csa.plots.love_plot import BalanceDisplay
from mapie_csa.plots.propensities import OverlapDisplay
from mapie_csa.plots.shares import SignShareDisplay
from mapie_csa.plots.survival_curves import SurvivalDisplay

__all__ = [
    "AverageEffectDisplay",
    "BalanceDisplay",
    "EffectCurveDisplay",
    "EffectShareDisplay",
    "GammaCalibrationDisplay",
    "GammaValueDisplay",
    "GroupEffectDisplay",
    "IntervalDisplay",
    "OverlapDisplay",
    "SelectionDisplay",
    "SignShareDisplay",
    "SurvivalDisplay",
    "TreatmentRuleDisplay",
]
