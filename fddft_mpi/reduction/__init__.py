"""Accumulators that merge up a fixed tree, so that results do not depend on the ranks."""
