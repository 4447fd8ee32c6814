"""Kernels give values at pairs of points, and know no grid."""
