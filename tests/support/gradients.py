"""Fields with a square gradient."""

from tests.support.cases import make_case

MODEL_B = {"model": "custom", "ideal": False, "positivity": "signed", "mobility": 1.0, "square_gradient": 1.0}
DOUBLE_WELL = MODEL_B | {"excess": "(rho^2 - 1)^2/4", "density": 0.0}
FILM = {"model": "custom", "ideal": False, "mobility": "rho^3/3", "square_gradient": 1.0, "density": 1.0}


def metastable_film(temperature, **keys):
    """Gravity keeps it stable against small waves, and van der Waals forces break it where it is thin."""
    excess = "(0.01/rho^4 - 1/(2*rho^2))/3 + 0.5*rho^2"
    passage = {"observable": "thinnest", "threshold": 0.35, "direction": "below", "stop": True}
    own = {
        "cells": 12,
        "length": 6.0,
        "observables": {"thinnest": {"minimum": "rho"}},
        "first_passage": passage,
    }
    return make_case(**FILM | own | keys, excess=excess, temperature=temperature)
