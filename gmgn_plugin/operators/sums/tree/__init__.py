"""MLMI without a grid, on a tree of clusters. multilevel.py has the mathematics."""
