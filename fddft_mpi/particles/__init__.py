"""The same case by Brownian particles, binned on its grid. docs/particles.md describes the method."""
