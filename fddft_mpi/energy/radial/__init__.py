"""Functions of the distance between two particles: built in, typed or read; in 3D or in fewer directions."""
