"""The default models. They take raw tables, and need no tuning."""
