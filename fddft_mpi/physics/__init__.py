"""The model in NumPy: grid, fluids, pair kernels, step sizes and exact results."""
