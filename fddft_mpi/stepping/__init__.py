"""Integrators, the rules for failed steps, and the loop over steps."""
