"""Limits on a case. docs/reference/case.md lists them."""

# Products of a few such numbers stay finite, and SI units fit.
SMALLEST, LARGEST = 1e-50, 1e50
MAX_TRAJECTORIES = 2**32
MAX_STEPS = 2**48
MAX_BRIDGE_DEPTH = 16
MAX_LEVY_TERMS = 200
MAX_CELLS = 2**27
MAX_SAMPLES = 10**6
MAX_COVARIANCE_CELLS = 4096
MAX_EXPRESSION_LENGTH = 4000
MAX_EXPRESSION_DEPTH = 64
