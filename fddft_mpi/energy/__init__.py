"""The free energy: its terms, their sum on the grid, and the thermodynamics of the bulk."""
