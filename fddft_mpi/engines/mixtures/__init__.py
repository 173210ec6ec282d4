"""Several species on the grid."""
