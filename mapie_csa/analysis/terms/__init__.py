"""Each row's terms, whose means bound an arm's outcome. Start at ``term_table.py``."""
