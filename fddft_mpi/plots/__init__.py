"""Figures of results files, and the report that holds them."""
