"""Meshes: `footprints`, their `remeshing`, `columns` over them, sea-ice `grids`, `projections`."""
