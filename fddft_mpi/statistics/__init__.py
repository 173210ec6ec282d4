"""Accumulators that merge up a fixed tree, and the estimates made from them."""
