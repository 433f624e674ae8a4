"""Effect intervals from two MAPIE runs, one for each arm."""
