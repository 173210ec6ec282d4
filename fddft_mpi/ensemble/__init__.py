"""Runs an ensemble on a team of ranks. The only package that knows MPI."""
