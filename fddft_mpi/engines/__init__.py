"""What moves trajectories."""
