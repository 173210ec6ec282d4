"""Lays a model out in memory and advances trajectories with the kernels."""
