"""Sea-ice kernels, vectorised along the rows of a structured grid."""
