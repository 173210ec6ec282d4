"""The grid, its sides and solids, and how fields on it lie in memory."""
