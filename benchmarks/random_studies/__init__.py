"""Studies whose designs are drawn at random, and how often each question's interval holds.

A list of chosen designs tests only what its author foresaw. Here a seed alone gives a ``design``,
a ``population`` that has it, and a ``study`` of that population. ``truth`` finds what each
question estimates, ``questions`` marks the answers, and ``tables`` sums up the saved ``trials``.
"""
