"""Kernels with no network, which one Bayesian regression fits. Their options hold their weights."""
