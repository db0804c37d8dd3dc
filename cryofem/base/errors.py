"""The errors that cryofem raises on purpose. Each is raised on all ranks alike."""


class InputError(ValueError):
    """A setting, argument or file cannot be used. The message names it and the cause."""


class SolverError(RuntimeError):
    """A solver did not converge. The message says what to try."""
