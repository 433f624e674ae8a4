"""A regular package, so that one named `tests` which a dependency installs cannot hide it."""
