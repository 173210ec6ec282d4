"""Makes a case ready to run: its model, its step and its schedule."""
