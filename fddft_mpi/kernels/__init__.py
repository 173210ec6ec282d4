"""Compiled code. Importing a module of this package imports numba."""
