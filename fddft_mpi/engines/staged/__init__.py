"""The engines of the semi-implicit step and of the inertial one."""
