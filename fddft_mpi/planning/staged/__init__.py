"""The plans of the semi-implicit step and of the inertial one."""
