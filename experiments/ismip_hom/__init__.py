"""The ISMIP-HOM experiments (Pattyn et al. 2008)."""
