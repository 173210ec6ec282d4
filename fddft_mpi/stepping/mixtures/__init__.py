"""The step of a mixture. The densities of its species lie end to end, and to the loop they are one field."""
