"""The Ross Ice Shelf test of EISMINT (MacAyeal et al. 1996)."""
