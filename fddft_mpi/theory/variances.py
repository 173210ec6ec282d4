"""Exact results, shown beside a run's figures."""

import math

import numpy as np

from fddft_mpi.domain.box import along, lower, upper, with_ghosts
from fddft_mpi.domain.grid import multiplicity
from fddft_mpi.energy.model import Model
from fddft_mpi.planning.plan import Plan
from fddft_mpi.planning.rounding import start_variance, total_variance
from fddft_mpi.planning.stability import uniform_step
from fddft_mpi.transport import faces

PROPAGATOR_CELLS = 256


def uniform_structure_factor(model: Model) -> np.ndarray | None:
    """S(k) of a stable uniform periodic fluid at rest, in the Gaussian theory. None for any other case."""
    fixed, density = model.potential.fixed, float(model.initial.mean())
    is_plain = all(model.grid.periodic) and not (model.force.acts or model.heating or model.solid.any())
    is_plain &= model.diffusion_shares is None
    if not is_plain or fixed is None or np.ptp(fixed) or model.bulk.is_opaque:
        return None
    if not model.bulk.ideal_weight and model.mobility:
        curvature = np.broadcast_to(model.curvature(density, model.grid.modes()), model.grid.mode_shape)
        waves = model.grid.laplacian() > 0
        is_stable = (
            (curvature[waves] > 0).all() and not np.ptp(model.initial) and model.mobility_at(density) > 0
        )
        return (
            np.where(waves, model.temperature / np.where(waves, curvature, 1.0), 0.0) if is_stable else None
        )
    if density == 0 or not model.mobility_at(density):
        return None
    diffusivity = model.bulk.diffusivity(density, model.grid.modes())
    phases = model.bulk.coexistence if model.interacts else None
    if np.any(diffusivity <= 0) or (phases and phases[0] < density < phases[1]):
        return None
    return np.where(model.grid.laplacian() > 0, model.temperature * density / diffusivity, 0.0)


def _rounded_cells(plan: Plan) -> np.ndarray:
    expected = plan.model.initial.ravel() * plan.grid.cell_volume
    if plan.settings.initial.sample != "none":
        return np.zeros(expected.shape, bool)
    return plan.engine.rounded_cells(plan.settings.scheme, expected)


def _stationary_variance(plan: Plan) -> dict[str, float]:
    model, grid = plan.model, plan.grid
    structure, density = uniform_structure_factor(model), float(model.initial.mean())
    if structure is None:
        return {}
    rates = (
        model.diffusion
        * model.mobility_at(density)
        * grid.laplacian()
        / np.where(structure > 0, structure, 1.0)
    )
    shares = multiplicity(grid.shape) * structure / (grid.cells * grid.cell_volume)
    # A Poisson start gives the total its own variance, which then never changes.
    frozen = density / (grid.cells * grid.cell_volume) if plan.settings.initial.sample == "poisson" else 0.0
    expected = model.initial.ravel() * grid.cell_volume
    frozen += total_variance(expected, _rounded_cells(plan)) / (grid.cells * grid.cell_volume) ** 2
    theory = {"theory_stationary_variance": float(shares.sum() + frozen)}
    stable = (
        plan.schedule.step < plan.stiffness.limit(density) < math.inf or plan.settings.scheme.theta >= 0.5
    )
    if plan.engine.on_grid and stable and not plan.engine.own_choice:
        biased = shares * uniform_step(model, plan.settings.scheme, plan.engine, plan.schedule.step, rates)[0]
        theory["theory_stationary_variance_at_step"] = float(biased.sum() + frozen)
    return theory


def hopping_rates(model: Model, t: float) -> tuple[np.ndarray, np.ndarray]:
    """The exponential flux's rates [to][from] for one particle, and the reservoirs' inflow to each cell."""
    model, grid, potential = model.at(t), model.grid, model.potential.at(t)
    cells, rates = np.arange(grid.cells).reshape(grid.shape), np.zeros((grid.cells + 1, grid.cells + 1))
    outside, inflow = grid.cells, np.zeros(grid.cells)
    for axis, both in enumerate(faces.external_rates(model, faces.faces_of(model, potential), potential)):
        padded = with_ghosts(model.grid, cells, axis, (outside, outside))
        np.add.at(rates, (padded[along(axis, slice(2, None))], cells), upper(both[0], axis))
        np.add.at(rates, (padded[along(axis, slice(-2))], cells), lower(both[1], axis))
        for end in (0, 1):
            held = model.reservoirs.get((axis, end), 0.0) * grid.cell_volume
            inflow[cells.take(-end, axis)] += held * both[end].take(-end, axis)
    return (rates - np.diag(rates.sum(axis=0)))[:-1, :-1], inflow


def propagator(model: Model, t: float) -> np.ndarray:
    """The chance [to][from] that one particle in a closed box moves between cells."""
    grid, rates = model.grid, hopping_rates(model, 0.0)[0]
    # Squaring a short step, kept stochastic, cannot overflow however stiff the rates are.
    squarings = 16 + max(0, math.ceil(math.log2(1 + t * np.abs(rates).max())))
    short = rates * (t / 2**squarings)
    chances = np.eye(grid.cells) + short + short @ short / 2
    for _ in range(squarings):
        chances = chances @ chances
        chances /= chances.sum(axis=0)
    return chances


def _final_variance(plan: Plan) -> dict[str, float]:
    model = plan.model
    independent = model.bulk.ideal_weight and not (
        model.interacts or model.reservoirs or model.is_driven or model.mass
    )
    if (
        not independent
        or model.grid.cells > PROPAGATOR_CELLS
        or plan.stops_at_passage
        or not model.initial.any()
    ):
        return {}
    chances, particles = (
        propagator(model, plan.settings.time.end),
        model.initial.ravel() * model.grid.cell_volume,
    )
    mean = chances @ particles
    known = {"none": chances**2 @ particles, "poisson": 0.0, "multinomial": mean**2 / particles.sum()}
    known["none"] -= start_variance(particles, _rounded_cells(plan), chances)
    return {
        "theory_final_variance": float(np.mean(mean - known[plan.settings.initial.sample]))
        / model.grid.cell_volume**2
    }


def cell_variances(plan: Plan) -> dict[str, float]:
    """The variance of a cell, averaged over the cells, where it is known. By attribute of the results file."""
    if plan.species or plan.settings.scheme.noise == "none" or plan.settings.initial.states:
        return {}
    # Binning folds short waves into the variance, which the grid's theory of an interacting fluid leaves out.
    if plan.model.interacts and not plan.engine.on_grid:
        return {}
    return _final_variance(plan) | (
        _stationary_variance(plan) if plan.settings.time.equilibrate is not None else {}
    )
