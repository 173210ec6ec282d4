"""Speed and memory, as ratios within one run. docs/explanation/performance.md has the current figures."""
