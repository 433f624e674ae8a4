"""Questions about a whole study."""
