"""The 1D ideal gas by diffrax, with its cheapest Brownian path and a noise operator that costs O(cells)."""

import diffrax
import jax
import lineax
import numpy as np

from benchmarks.baselines import Advance, Equation
from benchmarks.baselines.with_jax import amplitude, drift_flux, fastest, inflow


def _solve(equation: Equation, precision: str, rho: jax.Array, key: jax.Array, steps: int) -> jax.Array:
    """Time is counted in steps."""
    draws = jax.ShapeDtypeStruct(rho.shape, precision)

    def drift(_t: float, rho: jax.Array, _arguments: None) -> jax.Array:
        return inflow(drift_flux(equation, rho))

    def noise(_t: float, rho: jax.Array, _arguments: None) -> lineax.FunctionLinearOperator:
        return lineax.FunctionLinearOperator(lambda kicks: inflow(amplitude(equation, rho) * kicks), draws)

    path = diffrax.UnsafeBrownianPath(draws, key)
    terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(noise, path))
    return diffrax.diffeqsolve(
        terms, diffrax.Euler(), 0.0, float(steps), 1.0, rho, max_steps=steps, adjoint=diffrax.ForwardMode()
    ).ys[0]


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    return fastest(_solve, equation, random, "diffrax")
