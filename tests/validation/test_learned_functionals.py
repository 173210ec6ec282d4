"""The manual's two ways to differentiate a model, by real JAX and PyTorch, against a built-in term."""

import types

import pytest

from tests.api.test_functionals import with_function
from tests.docs.test_examples import blocks
from tests.support.checks import assert_agree


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_a_model_that_restates_a_local_term_gives_its_results(run, library):
    module = pytest.importorskip(library)
    if library == "jax":
        module.config.update("jax_enable_x64", True)
    given = types.SimpleNamespace(
        cell_volume=2.0,
        excess_of_one=lambda rho: 2e-6 * (rho**3).sum(),
        model=lambda rho: 2e-6 * (rho**3).sum(dim=1),
    )
    exec(blocks("own-functional", "python")[1], names := vars(given) | {library: module})
    keys = {"cross_section": 2.0, "trajectories": 300}
    built_in = run(with_function(None, model="custom", excess="1e-6*rho^3", **keys))
    assert_agree(run(with_function(names[f"by_{library}"], **keys)), built_in, 1e-9)
