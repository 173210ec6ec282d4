"""What the loop over steps measures for a case that asks: transfers through faces, and its own observables."""
