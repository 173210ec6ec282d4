"""The variables of a results file: their axes, and what they mean."""

from fddft_mpi.measures.statistic import Variable as Variable
from fddft_mpi.measures.statistics import STATISTICS

COORDINATES = {
    "time": "time",
    **{name: f"{name} of the cell centre" for name in "xyz"},
    **{f"k{name}": f"angular wavenumber along {name}" for name in "xyz"},
    **{f"separation_{name}": f"separation along {name}" for name in "xyz"},
    **{axis: long_name for statistic in STATISTICS for axis, long_name in statistic.axes.items()},
    "species": "name of the species",
    "other_species": "name of the second species of a pair",
    "trajectory": "index of the kept trajectory",
    "realization": "index of the trajectory",
}

VARIABLES = {
    **{name: variable for statistic in STATISTICS for name, variable in statistic.variables.items()},
    "sample_count": Variable("time", "number of trajectories in the sample"),
    "trajectory_density": Variable("trajectory time species space", "density of a kept trajectory"),
    "final_density": Variable("species realization space", "density at which each trajectory ended"),
    "first_passage_time": Variable("realization", "first-passage time", "NaN where there was none"),
    "mean_first_passage_time": Variable(
        "", "mean first-passage time", "total time waited / number of passages"
    ),
}
