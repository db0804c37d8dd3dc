"""One thread for each rank: cryofem runs in parallel through MPI."""

import os
import sys

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def default_to_one_thread() -> None:
    """Limit BLAS and OpenMP to one thread, unless the user has chosen a number."""
    if any(os.environ.get(name) for name in _VARIABLES):
        return
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    if "numpy" in sys.modules:  # its BLAS has read the environment already
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
