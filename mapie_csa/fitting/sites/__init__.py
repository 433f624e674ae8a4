"""Comparing people within their own site ("Sites" in the manual)."""
