"""Longer experiments. Each stores its results in benchmarks/results/."""
