"""Rare first passages by the weighted ensemble. docs/rare.md gives the method."""
