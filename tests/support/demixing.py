"""The Gaussian cores of Archer and Evans, which demix beyond the density 5.62, at a share of 0.71 of the small."""

_SMALL = 0.665


def _core(epsilon, sigma):
    return {"model": "gaussian-core", "epsilon": epsilon, "sigma": sigma}


def gaussian_cores(density, share=0.71):
    between = _core(1.8877, ((1 + _SMALL**2) / 2) ** 0.5)
    return {
        "species": {"a": {"density": density * (1 - share)}, "b": {"density": density * share}},
        "pair": {"a": {"a": _core(2.0, 1.0), "b": between}, "b": {"b": _core(2.0, _SMALL)}},
    }
