"""Who was studied, and how the arms differ before any adjustment."""
