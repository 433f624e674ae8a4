"""The one place where inputs are checked. Nothing here fits a model or changes an input."""
