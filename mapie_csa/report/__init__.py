"""A study's findings in words, and as one HTML file. Nothing here computes a result."""
