"""A file for each average, and what they share: ``arm_means.py`` and ``sensitivity.py``."""
