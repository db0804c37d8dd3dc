"""A failed solve that knows where it went wrong."""

from cryofem.base import FloatArray, SolverError


class Divergence(SolverError):
    """`sizes` has that of the last step, or of the residual, at the first unknown's owned nodes."""

    def __init__(self, message: str, sizes: FloatArray) -> None:
        super().__init__(message)
        self.sizes = sizes
