"""What crosses a face: fluxes, noises and hops."""
