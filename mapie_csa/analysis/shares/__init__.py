"""For how many people the effect lies on each side of a null."""
