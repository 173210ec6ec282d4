"""Figures of the statistics of a run or an import."""
