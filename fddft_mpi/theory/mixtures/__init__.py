"""The linear theory of a uniform mixture, and the exact one of species that ignore each other."""
