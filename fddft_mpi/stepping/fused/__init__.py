"""Fast paths for the default flux and noise. Tests hold each to the general path."""
