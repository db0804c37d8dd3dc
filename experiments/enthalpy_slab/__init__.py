"""The slabs of Kleiner et al. (2015)."""
