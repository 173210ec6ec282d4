"""Fields in text: cut into rows, named, given their roles, and put on the grid."""
