"""Steps that take all species through a few stages, with Gaussian fluxes alone."""
