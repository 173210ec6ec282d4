"""Users' formulas: their trees, derivatives, bounds and compiled forms."""
