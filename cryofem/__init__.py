"""Ice-sheet, glacier and sea-ice models on FEniCSx.

The names in `__all__` are the stable interface. Each loads its module when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cryofem._threads import default_to_one_thread

default_to_one_thread()

# This loads mpi4py.MPI, without which DOLFINx does not find libmpi.
from cryofem._failure import end_all_ranks_on_uncaught_errors  # noqa: E402

end_all_ranks_on_uncaught_errors()

if TYPE_CHECKING:
    from cryofem.meshes._errors import InputError as InputError
    from cryofem.meshes._errors import SolverError as SolverError
    from cryofem.meshes._footprint import Footprint as Footprint

_MODULE_OF = {
    "Footprint": "meshes._footprint",
    "InputError": "meshes._errors",
    "SolverError": "meshes._errors",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("cryofem")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'cryofem' has no attribute '{name}'")
    return getattr(import_module(f"cryofem.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
