"""The electric potential and the self energy, in NumPy and in the kernels, against a dense inverse."""

import numpy as np
import pytest

from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.mixtures.term import MixtureWorkshop
from tests.support.cases import make_case
from tests.support.charges import green
from tests.support.passes import apply_pass, mixture_of

KINDS = ["periodic", "||", "0|", "|0", "00"]
GRIDS = [
    *(([cells], [kind]) for kind in KINDS for cells in (1, 7)),
    ([150], ["periodic"]),
    ([150], ["00"]),
    ([4, 5], ["periodic", "0|"]),
    ([3, 2, 4], ["00", "periodic", "||"]),
    ([12, 18], ["periodic", "periodic"]),
    ([6, 5, 7], ["periodic"] * 3),
    ([12, 11], ["||", "||"]),
    ([5, 6, 7], ["periodic", "|0", "periodic"]),
]
STRENGTH, VALENCES, TIME = 4 * np.pi * 0.01 * 1.5, np.array([2.0, -1.0]), 0.7


def charged_box(shape, kinds):
    """With the charge density that stands for its sides and its fixed charge."""
    spacing, keys, sides = [0.5, 0.8, 1.1][: len(shape)], {}, {}
    source = np.zeros(shape)
    for axis, (name, kind, dx) in enumerate(zip("xyz", kinds, spacing, strict=False)):
        keys[name] = "periodic" if kind == "periodic" else "no-flux"
        for end, label in () if kind == "periodic" else ((0, "low"), (-1, "high")):
            if kind[end] == "0":
                sides[f"{name}_{label}"] = {"potential": "2*T" if end else "sin(t)"}
                held = 3.0 if end else np.sin(TIME)
                np.moveaxis(source, axis, 0)[end] += 2 * held / dx**2 / STRENGTH
            else:
                sides[f"{name}_{label}"] = {"surface_charge": 0.3 + end}
                np.moveaxis(source, axis, 0)[end] += (0.3 + end) / dx
    fixed = np.random.default_rng(0).random(shape)
    fixed -= (fixed + source).mean()
    case = make_case(
        **keys,
        cells=shape,
        length=np.multiply(shape, spacing).tolist(),
        temperature=1.5,
        noise="none",
        species={"a": {"density": 1.0, "charge": 2}, "b": {"density": 2.0, "charge": -1}},
        electrostatics={"bjerrum_length": 0.01, "fixed_charge": fixed} | sides,
    )
    return mixture_of(case), (source + fixed).ravel(), STRENGTH * green(shape, spacing, kinds)


@pytest.mark.parametrize(("shape", "kinds"), GRIDS)
def test_the_potential_and_the_energy_are_those_of_the_dense_inverse(shape, kinds):
    mixture, source, inverse = charged_box(shape, kinds)
    term, densities = mixture.charges, np.random.default_rng(1).random((2, *shape))
    ions = VALENCES @ densities.reshape(2, -1)
    potential = np.outer(VALENCES, inverse @ (ions + source)).reshape(densities.shape)
    energy = (ions * (inverse @ (ions / 2 + source))).reshape(shape)
    close = {"rtol": 0, "atol": 1e-9 * (1 + np.abs(potential).max())}
    np.testing.assert_allclose(term.potential(densities, TIME), potential, **close)
    np.testing.assert_allclose(term.energy(densities, TIME), energy, **close)
    found = []
    for lanes in (1, 16) if mixture.grid.cells <= 128 else (1,):
        layout = Layout(mixture.box, 1, lanes)
        passes = term.passes(MixtureWorkshop(layout, True, [], np.zeros((2, 0)), []))
        found.append(apply_pass(passes.potential, layout, densities, TIME))
        np.testing.assert_allclose(found[-1], potential, **close)
        np.testing.assert_allclose(apply_pass(passes.energy, layout, densities, TIME)[0], energy, **close)
    np.testing.assert_array_equal(found[0], found[-1])  # a step that fails is taken again in one lane


@pytest.mark.parametrize(("shape", "kinds"), GRIDS)
def test_the_self_energy_is_that_of_the_dense_inverse(shape, kinds):
    mixture, _, inverse = charged_box(shape, kinds)
    own, shared = mixture.charges.self_energy(0)
    inverse, cells = 4 * inverse / mixture.grid.cell_volume, np.arange(len(inverse)).reshape(shape)
    close = {"rtol": 1e-9, "atol": 1e-12}
    np.testing.assert_allclose(np.broadcast_to(own, shape), inverse[cells, cells] / 2, **close)
    for axis, count in enumerate(shape):
        faces = np.broadcast_to(shared[axis], np.add(shape, np.arange(len(shape)) == axis))
        inner = np.arange(1, count + (kinds[axis] == "periodic"))
        below, above = cells.take(inner - 1, axis), cells.take(inner, axis, mode="wrap")
        np.testing.assert_allclose(faces.take(inner, axis), inverse[below, above], **close)
