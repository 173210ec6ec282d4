"""Exact and linear results, phase diagrams and critical nuclei."""
