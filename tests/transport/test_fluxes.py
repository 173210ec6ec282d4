"""Every flux in the registry: its pass against its formula, and that against the equation."""

import numpy as np
import pytest

from fddft_mpi.engines.fields.stepper import Stepper
from fddft_mpi.transport.flux import Ring
from fddft_mpi.transport.fluxes import FLUXES
from tests.support.cases import make_case


def stepper_of(flux, cells):
    keys = {"flux": flux, "noise": "none", "integrator": "euler", "temperature": 1.3, "step": 1e-5}
    return Stepper(make_case(cells=cells, length=2 * np.pi, potential="2*sin(x)", **keys))


def ring_of(stepper, density):
    return Ring(density, stepper.plan.model.potential.at(0.0), stepper.grid.spacing[0], 1.3)


@pytest.mark.parametrize("name", FLUXES)
def test_the_pass_moves_what_the_formula_says(name):
    stepper = stepper_of(name, 37)
    rho = np.random.default_rng(0).uniform(1, 2, 37) + 9 * (np.arange(37) > 20)
    flux = FLUXES[name](stepper.plan.settings.scheme).formula(ring_of(stepper, rho))
    expected = (np.roll(flux, 1) - flux) / stepper.grid.spacing[0]
    np.testing.assert_allclose(stepper.step(rho, None, 1.0) - rho, expected, rtol=1e-11, atol=1e-10)


@pytest.mark.parametrize("name", FLUXES)
def test_the_formula_tends_to_the_equations_flux(name):
    errors = []
    for cells in (64, 256):
        stepper = stepper_of(name, cells)
        x = stepper.grid.centres[0]
        face = x + np.pi / cells
        exact = 1.3 * np.sin(face) - (2 + np.cos(face)) * 2 * np.cos(face)
        flux = FLUXES[name](stepper.plan.settings.scheme).formula(ring_of(stepper, 2 + np.cos(x)))
        errors.append(np.abs(flux - exact).max())
    assert errors[1] < min(errors[0] / 3.5, 0.05)
