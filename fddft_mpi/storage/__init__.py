"""The results file: its layout, safe writing, locking and reading."""
