"""MLMI on tensor-product grids. Start at multilevel.py."""
