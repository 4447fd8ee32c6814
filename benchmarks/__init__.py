"""The asv suite, the baselines and the experiments behind docs/results.md."""
