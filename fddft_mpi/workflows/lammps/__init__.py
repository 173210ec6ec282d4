"""Imports LAMMPS dumps."""
