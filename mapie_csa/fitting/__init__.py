"""The one fit behind both front ends: from a checked study to its held-out predictions."""
