"""Censored times to an event, as functions of arrays. Start at ``follow_up.py``."""
