"""Statistics: what a run records, and the estimates and warnings made from it."""
