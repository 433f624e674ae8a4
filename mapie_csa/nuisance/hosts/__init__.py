"""The fitted estimators of EconML, and DoWhy's wrappers of them, read as our models."""
