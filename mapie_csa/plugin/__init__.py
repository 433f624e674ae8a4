"""The MAPIE plugin: a conformity score, and a regressor built on it."""
