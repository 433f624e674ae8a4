"""Outcome and propensity models: the defaults, the users' own, and EconML's."""
