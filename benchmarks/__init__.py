"""The asv suite, the baselines and the experiments behind the docs' tables."""
