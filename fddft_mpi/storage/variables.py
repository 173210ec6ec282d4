"""The variables of a results file: their axes, and what they mean."""

from typing import NamedTuple


class Variable(NamedTuple):
    axes: str  # "space", "modes" and "separations" stand for one axis in each dimension
    long_name: str
    definition: str = ""


_STRUCTURE = (
    "n dV <|rho_k - <rho_k>|^2>, with rho_k = (1/n) sum_j rho_j exp(-i k.x_j); an ideal gas has S = rho"
)
_POOLED = "pooled over trajectories and over the samples from time.equilibrate on"

COORDINATES = {
    "time": "time",
    **{name: f"{name} of the cell centre" for name in "xyz"},
    **{f"k{name}": f"angular wavenumber along {name}" for name in "xyz"},
    **{f"separation_{name}": f"separation along {name}" for name in "xyz"},
    "k": "mean angular wavenumber of the shell",
    "lag": "time lag",
    "cell": "cell number, in C order",
    "other_cell": "cell number, in C order",
    "trajectory": "index of the kept trajectory",
    "realization": "index of the trajectory",
}

VARIABLES = {
    "density_mean": Variable("time space", "mean density"),
    "density_variance": Variable("time space", "variance of the density", "divided by count - 1"),
    "density_skewness": Variable(
        "time space", "skewness of the density", "m3 / m2^1.5, of plain central moments"
    ),
    "density_kurtosis": Variable("time space", "excess kurtosis of the density", "m4 / m2^2 - 3"),
    "structure_factor": Variable("time modes", "structure factor", _STRUCTURE),
    "structure_factor_radial": Variable(
        "time k", "radial structure factor", "mean of S over a shell of k != 0"
    ),
    "density_covariance": Variable(
        "time cell other_cell", "covariance of the density", "divided by count - 1"
    ),
    "particles_mean": Variable("time", "mean number of particles", "sum of rho dV"),
    "particles_variance": Variable("time", "variance of the number of particles"),
    "free_energy_mean": Variable("time", "mean free energy", "<E[rho]>"),
    "free_energy_variance": Variable("time", "variance of the free energy"),
    "free_energy_of_mean": Variable("time", "free energy of the mean density", "E[<rho>]"),
    "sample_count": Variable("time", "number of trajectories in the sample"),
    "stationary_mean": Variable("space", "stationary mean density", _POOLED),
    "stationary_variance": Variable("space", "stationary variance of the density", _POOLED),
    "stationary_structure_factor": Variable(
        "modes", "stationary structure factor", f"{_STRUCTURE}; {_POOLED}"
    ),
    "spatial_correlation": Variable(
        "separations",
        "spatial correlation",
        "stationary covariance, averaged over the pairs of cells so far apart",
    ),
    "time_correlation": Variable(
        "lag",
        "time correlation",
        "1 - <(rho(t + lag) - rho(t))^2> / (2 variance), both averaged over the cells",
    ),
    "intermediate_scattering": Variable(
        "lag modes", "intermediate scattering function", "S(k) - n dV <|rho_k(t + lag) - rho_k(t)|^2> / 2"
    ),
    "trajectory_density": Variable("trajectory time space", "density of a kept trajectory"),
    "first_passage_time": Variable("realization", "first-passage time", "NaN where there was none"),
    "mean_first_passage_time": Variable(
        "", "mean first-passage time", "total time waited / number of passages"
    ),
}
