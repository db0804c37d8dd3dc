"""Sea ice: the cG/dG dynamical core of Richter et al. (2023), in SI units."""
