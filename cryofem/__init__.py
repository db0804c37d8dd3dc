"""Ice models on FEniCSx."""

from mpi4py import MPI  # noqa: F401
