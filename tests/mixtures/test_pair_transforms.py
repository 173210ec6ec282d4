"""On a large grid, coupled species share their transforms."""

import numpy as np
import pytest

from fddft_mpi.domain.layout import Layout
from fddft_mpi.energy.mixtures.term import MixtureWorkshop
from fddft_mpi.simd.structs import python_pass
from tests.support.cases import make_case
from tests.support.passes import apply_pass, mixture_of

WIDE, WIDER = {"kernel": "exp(-r^2/36)"}, {"kernel": "-exp(-r^2/60)"}
SHORT = {"kernel": "exp(-r)", "cutoff": 1.2}


def counting(bound, calls, name, size):
    def call(source, target, t):
        calls.append(name)
        bound(source, target, 0.0, t)

    return python_pass(call, size, [])


@pytest.mark.parametrize(
    ("keys", "is_ours"),
    [
        ({"cells": [32, 48]}, True),
        ({"cells": [40, 30], "y": {"density": 2.0}}, True),
        ({"cells": [12, 10, 14], "x": "no-flux"}, True),
        ({"cells": 3000, "length": 60.0, "x": "no-flux"}, False),
    ],
)
def test_each_species_is_transformed_once_each_way(keys, is_ours):
    pairs = {
        "a": {"a": WIDE, "b": WIDER | {"reciprocal": False}, "c": WIDE},
        "b": {"b": WIDE, "c": SHORT},
        "d": {"a": SHORT | {"cutoff": 0.3}},
    }
    mixture = mixture_of(make_case(**keys, species={name: {"density": 1.0} for name in "abcd"}, pair=pairs))
    (term,), layout, calls = mixture.terms, Layout(mixture.box, 1, 1), []
    potential = term.passes(MixtureWorkshop(layout, False, [], np.zeros((4, 0)), [])).potential
    shared = potential.struct.add_transformed.struct
    assert (shared.forward.struct is not None) == is_ours
    shared.forward = counting(shared.forward, calls, "forward", shared.size)
    shared.backward = counting(shared.backward, calls, "backward", shared.size)
    densities = np.random.default_rng(2).random(mixture.initial.shape)
    expected = term.potential(densities, 0.0)  # pair by pair
    found = apply_pass(potential, layout, densities)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    assert calls == ["forward"] * 3 + ["backward"] * 3
    assert potential.struct.count == 2  # those of d, by a stencil
