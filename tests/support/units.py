"""One case in any units."""

from dataclasses import dataclass

import numpy as np

from tests.support.cases import make_case


@dataclass(frozen=True)
class Units:
    length: float = 1.0
    energy: float = 1.0
    diffusion: float = 1.0

    @property
    def time(self):
        return self.length**2 / self.diffusion

    @property
    def density(self):
        return self.length**-3

    def case(self, **keys):
        """From keys in reduced units. Expressions are written with {L}, {E}, {D} and {t} for the units."""
        axes = np.size(keys["cells"])
        keys = {"length": np.asarray(keys["cells"], float), "cross_section": 1.0, "diffusion": 1.0} | keys
        sizes = {
            **dict.fromkeys(("length", "origin", "sigma", "cutoff"), self.length),
            **dict.fromkeys(("temperature", "epsilon"), self.energy),
            **dict.fromkeys(("end", "step", "sample_every", "equilibrate"), self.time),
            "cross_section": self.length ** (3 - axes),
            "diffusion": self.diffusion,
            "force": self.energy / self.length,
            "density": self.density,
        }

        def scaled(key, value):
            if isinstance(value, dict):
                if key == "first_passage":
                    return value | {"threshold": value["threshold"] * self.density}
                return {name: scaled(name, one) for name, one in value.items()}
            if isinstance(value, str):
                return value.format(L=self.length, E=self.energy, D=self.diffusion, t=self.time)
            if isinstance(value, list):
                return [scaled(key, one) for one in value]
            return value * sizes[key] if key in sizes else value

        return make_case(**scaled("", {"temperature": 1.0} | keys))


REDUCED = Units()
COLLOIDS = Units(1e-6, 4.1e-21, 2e-13)
ARGON = Units(3.4e-10, 1.65e-21, 2.4e-9)
