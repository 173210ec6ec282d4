"""Rare first passages by the weighted ensemble. docs/how-to/rare.md gives the method."""
