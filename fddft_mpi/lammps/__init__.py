"""Bins LAMMPS text dumps into the statistics of a run. docs/lammps.md describes what is accepted."""
