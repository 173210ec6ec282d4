"""A case of several species, made ready to run."""
