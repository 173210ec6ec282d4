import numpy as np
import pytest
from scipy import integrate

import fddft_mpi as fd
from fddft_mpi.planning.models import build_model
from tests.support import exact
from tests.support.cases import make_case, plan_of


def model_of(**keys):
    return plan_of(make_case(**{"model": "lennard-jones", "density": 0.05} | keys)).model


@pytest.mark.parametrize(
    ("temperature", "phases", "mu", "spinodals"),
    [
        (0.7, (0.01703790, 0.68799088), -2.99013021, (0.09157639, 0.52333718)),
        (0.8, (0.03994135, 0.59171458), -2.88314938, (0.11534462, 0.45755292)),
        (0.9, (0.08332135, 0.48082263), -2.82553011, (0.14851617, 0.38643248)),
    ],
)
@pytest.mark.parametrize(
    "grid", [{"length": 30.0}, {"cells": [6, 5], "length": [3.0, 9.0]}, {"cells": [3, 3, 4]}]
)
def test_coexistence_does_not_depend_on_the_grid(temperature, phases, mu, spinodals, grid):
    bulk = model_of(temperature=temperature, **grid).bulk
    assert bulk.terms[-1].kernel.total == pytest.approx(-32 * np.pi / 9, rel=1e-10)
    assert bulk.coexistence == pytest.approx(phases, abs=1e-8)
    assert bulk.spinodals == pytest.approx(spinodals, abs=1e-8)
    assert bulk.chemical_potential(bulk.coexistence[1]) == pytest.approx(mu, abs=1e-8)


@pytest.mark.parametrize("model", ["lennard-jones", "gaussian-core"])
@pytest.mark.parametrize("r", [0.0, 0.4, 0.85, 1.3, 4.0])
def test_kernels_are_integrated_over_the_directions_left_out(model, r):
    cases = [
        make_case(cells=[2] * axes, model=model, sigma=0.9, epsilon=1.5, density=0.1) for axes in (1, 2, 3)
    ]
    kernels = [build_model(case.settings).pairs.radial for case in cases]

    def kernel(axes, distance):
        return kernels[axes - 1](np.array([distance]))[0]

    def pair(distance):
        s = 0.9 / max(distance, 1e-9)
        return 1.5 * (np.exp(-(s**-2)) if model == "gaussian-core" else 4 * (s**12 - s**6) * (s < 1))

    core = np.sqrt(max(0.81 - r**2, 0)) * (model == "lennard-jones")
    assert kernel(3, r) == pytest.approx(pair(r))
    assert kernel(2, r) == pytest.approx(
        integrate.quad(lambda z: 2 * pair(np.hypot(r, z)), core, np.inf)[0], abs=1e-8
    )
    in_plane = integrate.quad(lambda s: 2 * np.pi * s * pair(np.hypot(r, s)), core, np.inf)[0]
    assert kernel(1, r) == pytest.approx(in_plane, abs=1e-8)


@pytest.mark.parametrize("cells", [[12], [12, 5], [12, 3, 4]])
def test_cell_integrals_summed_across_are_those_of_the_slab(cells):
    unfolded = model_of(cells=cells, length=[0.7 * n for n in cells]).kernel.unfolded
    slab = unfolded.reshape(len(unfolded), -1).sum(axis=1)[len(unfolded) // 2 :][:5]
    np.testing.assert_allclose(
        slab, exact.cell_integrals(exact.lennard_jones_slab, 0.7, range(5)), rtol=2e-3 ** (4 - len(cells)) * 2
    )


def test_the_critical_point_is_not_the_papers():
    assert model_of(temperature=1.00616).bulk.spinodals == pytest.approx((0.24913, 0.24913), abs=0.002)
    assert model_of(temperature=1.00618).bulk.spinodals is None
    assert model_of(temperature=1.35).bulk.coexistence is None


def test_a_kernel_much_narrower_than_a_cell_keeps_its_total():
    kernel = model_of(model="gaussian-core", cells=[4, 4], length=4000.0).kernel
    assert kernel.weights.max() == pytest.approx(np.pi**1.5, rel=1e-9)


def test_point_sampling_is_the_papers_sum():
    total = sum(2 * exact.lennard_jones_slab(2.0 * m) for m in range(-5000, 5001))
    assert model_of(length=16.0, kernel_sampling="point").kernel.total == pytest.approx(total, rel=1e-10)


def test_reservoirs_by_supersaturation_and_by_chemical_potential():
    sides = {
        "x_low": {"supersaturation": 1.8},
        "x_high": {"chemical_potential": -2.88314938, "phase": "dense"},
    }
    densities = list(model_of(temperature=0.8, **sides).reservoirs.values())
    assert densities == pytest.approx([1.8 * 0.03994135, 0.59171458], abs=1e-7)
    dilute = model_of(temperature=0.8, all={"chemical_potential": -2.88314938})
    assert dilute.reservoirs[0, 0] == pytest.approx(0.03994135, abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": 1.2, "all": {"supersaturation": 1.5}}, "boundary.x_low: supersaturation needs"),
        ({"temperature": 0.8, "all": {"supersaturation": 3.0}}, "unstable at a supersaturation of 2.888"),
        ({"temperature": 0.8, "all": {"chemical_potential": 0.0}}, "no dilute fluid"),
        ({"density": 2.0}, "close packing"),
        ({"density": "reservoir"}, "needs reservoirs"),
        ({"model": "custom", "kernel": "r^2"}, "does not decay"),
        ({"model": "custom", "kernel": "1/r^2"}, "near r = 0"),
        ({"model": "custom", "excess": "log(rho - 1)"}, "fluid.excess"),
    ],
)
def test_impossible_fluids_are_refused(keys, message):
    with pytest.raises(fd.InputError, match=message):
        model_of(**keys)
