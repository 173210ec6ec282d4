"""The 1D ideal gas by `lax.scan` under `jit`, over all trajectories at once."""

import contextlib
import functools
import timeit
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.baselines import Advance, Equation

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")

# (equation, precision of the draws, densities as [cell][trajectory], key, steps) -> densities
Solve = Callable[[Equation, str, jax.Array, jax.Array, int], jax.Array]
_GENERATORS = ("threefry2x32", "threefry4x32", "philox2x32", "philox4x32", "rbg")
_TRIAL_STEPS = 100


def drift_flux(equation: Equation, rho: jax.Array) -> jax.Array:
    return equation.drift * (rho - jnp.roll(rho, -1, 0))


def amplitude(equation: Equation, rho: jax.Array) -> jax.Array:
    return equation.noise * jnp.sqrt(jnp.maximum(rho + jnp.roll(rho, -1, 0), 0.0))


def inflow(flux: jax.Array) -> jax.Array:
    return jnp.roll(flux, 1, 0) - flux


def _generators() -> Iterator[str]:
    """Older releases lack some."""
    for name in _GENERATORS:
        with contextlib.suppress(ValueError):
            jax.random.key(0, impl=name)
            yield name


def fastest(solve: Solve, equation: Equation, random: np.random.Generator, name: str) -> Advance:
    """The first call tries every generator, then draws in double precision too. Later ones use the fastest."""
    compiled, chosen = jax.jit(solve, static_argnums=(0, 1, 4)), []

    def run(generator: str, precision: str, rho: np.ndarray, steps: int) -> np.ndarray:
        key = jax.random.key(random.integers(2**31), impl=generator)
        return np.asarray(compiled(equation, precision, rho.T, key, steps)).T

    def advance(rho: np.ndarray, steps: int) -> np.ndarray:
        @functools.cache
        def cost(choice: tuple[str, str]) -> float:
            return min(timeit.repeat(functools.partial(run, *choice, rho, _TRIAL_STEPS), number=1, repeat=4))

        if not chosen:
            single = min(((generator, "float32") for generator in _generators()), key=cost)
            chosen.extend(min(single, (single[0], "float64"), key=cost))
            print(f"  {name} is fastest with {chosen[0]} and {chosen[1]} draws")
        return run(*chosen, rho, steps)

    return advance


def _solve(equation: Equation, precision: str, rho: jax.Array, key: jax.Array, steps: int) -> jax.Array:
    """A step draws for the next one. That keeps the generator out of the stencil, and is much faster."""

    def step(state: tuple[jax.Array, jax.Array], key: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        rho, draws = state
        rho += inflow(drift_flux(equation, rho) + amplitude(equation, rho) * draws)
        return (rho, jax.random.normal(key, rho.shape, precision)), None

    keys = jax.random.split(key, steps + 1)
    return jax.lax.scan(step, (rho, jax.random.normal(keys[0], rho.shape, precision)), keys[1:])[0][0]


def prepare(equation: Equation, random: np.random.Generator) -> Advance:
    return fastest(_solve, equation, random, "JAX")
