"""From training pairs to a model: design, descend, finish."""
