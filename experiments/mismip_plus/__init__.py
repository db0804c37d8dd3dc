"""The MISMIP+ experiments (Asay-Davis et al. 2016)."""
