"""Streams of random numbers addressed by counter, and distributions."""
