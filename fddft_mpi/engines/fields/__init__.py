"""Densities that move by fluxes."""
