"""What moves trajectories. Each engine declares itself in its folder, and is listed in `registry`."""
