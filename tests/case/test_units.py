"""A case gives the same scaled results in any consistent units."""

import math

import numpy as np
import pytest

import fddft_mpi as fd
from fddft_mpi.planning.models import build_model
from fddft_mpi.theory.nucleus import critical_nucleus
from fddft_mpi.theory.phase_diagram import phase_diagram
from tests.support.units import ARGON, COLLOIDS, REDUCED, Units

SEDIMENT = {
    "cells": 24,
    "all": "no-flux",
    "force": -0.25,
    "density": 20.0,
    "end": 300.0,
    "equilibrate": 200.0,
}
LIQUID = {"model": "lennard-jones", "sigma": 1.0, "epsilon": 1.0, "temperature": 0.8}
OPEN = {
    "cells": 16,
    "length": 32.0,
    "cross_section": 50.0,
    "all": {"supersaturation": 2.0},
    "density": "reservoir",
}
SOFT = {"model": "gaussian-core", "sigma": 1.0, "epsilon": 0.1, "cells": [6, 5], "density": 2.0, "end": 1.0}
PASSAGE = {"observable": "max_density", "threshold": 0.16}
CASES = {
    "sediment": (COLLOIDS, SEDIMENT),
    "hopping": (COLLOIDS, SEDIMENT | {"noise": "hopping"}),
    "vapour": (ARGON, LIQUID | OPEN | {"end": 100.0, "first_passage": PASSAGE}),
    "quench": (
        COLLOIDS,
        SOFT | {"temperature": "{E}*where(t < 0.437*{t}, 2, 1)", "force": ["{E}*y/{L}^2", 0.0]},
    ),
    "trap": (COLLOIDS, SEDIMENT | {"potential": "T*cos(x/{L} - t/{t})", "end": 10.0, "equilibrate": 1.0}),
    "implicit": (ARGON, SOFT | {"density": 500.0, "epsilon": 1e-3, "integrator": "euler", "theta": 0.5}),
    "particles": (Units(1e-15, 1e-45, 1e-30), SOFT | {"source": "particles"}),
}


@pytest.mark.parametrize("name", ["sediment", "vapour"])
def test_real_units_give_the_run_of_reduced_ones(run, name):
    units, keys = CASES[name]
    keys, source = (
        {key: value for key, value in keys.items() if key != "source"},
        keys.get("source", "fields"),
    )
    real, reduced = (run(one.case(**keys), source=source) for one in (units, REDUCED))
    assert real.case.time.step / units.time == pytest.approx(reduced.case.time.step, rel=1e-12)
    assert reduced["density_variance"][-1].max() > 0
    for variable, power in {"density_mean": 1, "density_variance": 2, "structure_factor": 1}.items():
        truth = reduced[variable]
        np.testing.assert_allclose(real[variable] / units.density**power, truth, atol=1e-5 * truth.max())
    assert [one.split(":")[0] for one in real.warnings] == [one.split(":")[0] for one in reduced.warnings]
    if "first_passage" in keys:
        assert np.isfinite(reduced["first_passage_time"]).any()
        np.testing.assert_allclose(real["first_passage_time"] / units.time, reduced["first_passage_time"])
    if name == "sediment":
        assert reduced["density_mean"][-1].min() < 2 and reduced["density_mean"][-1].max() > 50
        # Tρ ln ρ holds the unit of density.
        shifted = real["free_energy_mean"] / units.energy - 480 * math.log(units.density)
        np.testing.assert_allclose(shifted, reduced["free_energy_mean"], rtol=1e-6)


def test_argon_has_the_phase_diagram_and_the_nucleus_of_the_reduced_fluid():
    found = []
    for units in (ARGON, REDUCED):
        case = units.case(**LIQUID, **OPEN | {"cells": 80, "length": 40.0}, end=1.0)
        model = build_model(case.settings)
        critical, nucleus = phase_diagram(case.fluid, model).critical, critical_nucleus(model)
        energies = np.r_[critical.temperature, nucleus.barrier, nucleus.curvatures[0]] / units.energy
        found.append([*energies, *np.r_[critical.density, model.bulk.coexistence] / units.density])
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_a_pole_of_the_free_energy_is_no_spinodal_in_small_units():
    for units in (COLLOIDS, REDUCED):
        case = units.case(cells=4, density=0.1, end=1.0, model="custom", excess="T*rho/(1.1 - rho*{L}^3)")
        assert not build_model(case.settings).bulk.stability_limits


def test_a_reservoir_may_be_given_by_a_chemical_potential_in_joules():
    side = {"chemical_potential": 4.1e-21 * math.log(3e18)}
    model = build_model(COLLOIDS.case(cells=4, all=side, density="reservoir", end=1.0).settings)
    assert model.initial == pytest.approx(3e18, rel=1e-9)
    assert "warning" not in str(fd.check(COLLOIDS.case(cells=4, all=side, density="reservoir", end=10.0)))
