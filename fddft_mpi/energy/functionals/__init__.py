"""Free energies that are written once, for any number of species."""
