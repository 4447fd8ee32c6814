"""The weights that a regression finds, with no gradient step."""
