"""The weights of hard cores against their exact transforms, and every kernel against sums in real space."""

import numpy as np
import pytest

from fddft_mpi.domain.grid import Waves
from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.functionals.functional import Bench
from fddft_mpi.energy.functionals.shapes import sphere_weights
from fddft_mpi.planning.models import functionals_of
from tests.support.cases import make_case, plan_of
from tests.support.checks import order_of
from tests.support.hard_cores import THEORIES, excess, mixed, percus_yevick, rods_structure
from tests.support.passes import apply_pass

TEMPERATURE = 1.3
OPEN = {"x_low": "no-flux", "x_high": {"density": 0.3}}
# Grids of two or three axes and over 128 cells take transforms, unless an axis has one cell.
GRIDS = {
    "1d": {"cells": 9, "length": 2.7},
    "1d-shorter-than-a-core": {"cells": 2, "length": 0.5},
    "1d-large-open": {"cells": 150, "length": 9.0} | OPEN,
    "1d-coarse-solid": {"cells": 8, "length": 12.0, "solid": "abs(x - 5) < 1"} | OPEN,
    "2d-open": {"cells": [5, 7], "length": [1.5, 2.4], "y": {"density": 0.2}} | OPEN,
    "2d-large": {"cells": [14, 11], "length": [3.0, 3.0]},
    "2d-large-open-solid": {"cells": [13, 18], "length": [3.0, 4.0], "y": {"density": 0.2}}
    | {"solid": "(x - 1.5)^2 + (y - 2)^2 < 0.5"}
    | OPEN,
    "2d-large-flat": {"cells": [140, 1], "length": [30.0, 0.3]},
    "3d-walled": {"cells": [3, 4, 5], "length": [1.0, 1.5, 2.0], "x": "no-flux"},
    "3d-large": {"cells": [6, 5, 7], "length": [2.0, 1.5, 2.0]},
    "3d-large-open": {"cells": [6, 5, 7], "length": [2.0, 1.5, 2.0], "x": "no-flux", "z": {"density": 0.2}},
}
FLUIDS = [
    ("white-bear", [1.0]),
    ("rosenfeld", [1.0, 0.7]),
    ("rods", [1.0]),
    ("rods", [1.0, 0.7]),
]
every_path = pytest.mark.parametrize(
    ("grid", "theory", "sizes"),
    [
        pytest.param(grid, theory, sizes, id=f"{grid}-{theory}-{len(sizes)}")
        for grid in GRIDS
        for theory, sizes in FLUIDS
        if theory != "rods" or grid.startswith("1d")
    ],
)


def cores(theory, sizes, **grid):
    fluid = mixed(sizes, [0.2, 0.2]) if len(sizes) > 1 else {"density": 0.2}
    keys = {"temperature": TEMPERATURE, "noise": "none", "step": 1e-4, "end": 1e-3}
    system = plan_of(make_case(**grid, **THEORIES[theory], **fluid, **keys)).system
    return functionals_of(system.terms)[0], [model.box for model in system.models]


def rough(boxes):
    """Empty at one end, where White Bear's formula is 0/0."""
    shape = boxes[0].grid.shape
    densities = np.random.default_rng(0).uniform(0.0, 0.6, (len(boxes), *shape)) * ~boxes[0].solid
    densities[:, : shape[0] // 3] = 0.0
    return densities


@every_path
def test_numpy_and_the_kernels_equal_sums_in_real_space(grid, theory, sizes):
    functional, boxes = cores(theory, sizes, **GRIDS[grid])
    rho, fluid = rough(boxes), ~boxes[0].solid
    (energy, potential), empty = excess(theory, sizes, rho, boxes), excess(theory, sizes, 0 * rho, boxes)[0]
    np.testing.assert_allclose(functional.potential(rho, boxes), TEMPERATURE * potential, atol=1e-12, rtol=0)
    full, none = (functional.energy(one, boxes)[fluid].sum() for one in (rho, 0 * rho))
    assert full - none == pytest.approx(TEMPERATURE * (energy - empty), rel=1e-11)
    for lanes in (1, 16) if fluid.size <= 128 else (1,):
        layout = Layout(boxes[0], 1, lanes)
        felt, each = (apply_pass(one, layout, rho) for one in functional.passes(Bench(layout, boxes, [])))
        np.testing.assert_allclose(felt, TEMPERATURE * potential, atol=1e-12, rtol=0)
        assert each[0][fluid].sum() == pytest.approx(full, rel=1e-11)
    towards = np.random.default_rng(1).normal(size=rho.shape) * (rho > 0.01)
    more, less = (functional.energy(rho + one * towards, boxes)[fluid].sum() for one in (1e-5, -1e-5))
    assert (more - less) / 2e-5 == pytest.approx((felt * towards).sum(), rel=1e-7)


@pytest.mark.parametrize("spacing", [(0.3,), (2.0,), (0.07, 0.45), (0.25, 0.11, 0.6)])
def test_the_weights_of_a_sphere_add_up_to_its_surface_and_its_volume(spacing):
    surface, volume, *_ = sphere_weights(0, 0.6, spacing)
    assert surface.values.sum() == pytest.approx(4 * np.pi * 0.6**2, rel=1e-12)
    assert volume.values.sum() == pytest.approx(4 * np.pi * 0.6**3 / 3, rel=1e-12)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_rosenfelds_response_tends_to_percus_and_yevicks_in_every_direction(axes):
    along, widths, errors = np.linspace(0, 9, 13), [0.1, 0.05, 0.025], []
    k = np.sqrt(sum(np.meshgrid(*[along**2] * axes)))
    for width in widths:
        spacing = width * np.array([1.0, 0.8, 0.9])[:axes]
        functional, _ = cores("rosenfeld", [1.0], cells=[2] * axes, length=list(2 * spacing))
        response = functional.response(np.array([0.6]), Waves([along * dx for dx in spacing]))[..., 0, 0]
        errors.append(np.abs((1 + 0.6 * response / TEMPERATURE) * percus_yevick(k, 0.6) - 1).max())
    assert errors[-1] < 0.005 and order_of(widths, errors) == pytest.approx(2, abs=0.25)


def test_the_response_of_mixed_rods_gives_their_exact_structure():
    k, rho = np.linspace(0.5, 20, 40), np.array([0.3, 0.4])
    functional, _ = cores("rods", [1.0, 0.7], cells=2, length=0.01)
    found = np.linalg.inv(np.diag(1 / rho) + functional.response(rho, Waves([k * 0.005])) / TEMPERATURE)
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), rods_structure(k, [1.0, 0.7], rho), atol=2e-4)
