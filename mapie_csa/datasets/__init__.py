"""Simulated studies whose counterfactuals are known, and one real study."""

from mapie_csa.datasets.fish import fetch_nhanes_fish
from mapie_csa.datasets.sampler import sample_counterfactual
from mapie_csa.datasets.simulated import make_confounded_study

__all__ = ["fetch_nhanes_fish", "make_confounded_study", "sample_counterfactual"]
