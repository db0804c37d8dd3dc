"""The MISMIP flowline experiments (Pattyn et al. 2012)."""
