"""An ensemble of trajectories."""
