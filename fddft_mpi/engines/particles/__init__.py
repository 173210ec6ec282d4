"""Brownian particles, counted in cells."""
