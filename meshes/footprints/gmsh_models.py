"""A private, quiet and repeatable Gmsh model, and the way from it to a footprint."""

import ctypes
import locale
import os
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from cryofem.meshes.footprints.footprint import Footprint

_FRONTAL_DELAUNAY = 6
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Mesh.Algorithm": _FRONTAL_DELAUNAY,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}
_ELEMENT_TYPE = {1: 1, 2: 2}
_ROOM_FOR_SIGACTION = 512


@contextmanager
def gmsh_model(options: Mapping[str, float] | None = None) -> Iterator[Any]:
    """An empty `gmsh.model`. A session that the caller has open is left as it was."""
    import gmsh

    with ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            with _process_state_kept():
                gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in {**_OPTIONS, **(options or {})}.items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("cryofem footprint")
        undo.callback(gmsh.model.remove)
        yield gmsh.model


def generate(model: Any, boundaries: Mapping[str, Sequence[int]]) -> Footprint:
    """Mesh the model. `boundaries` names groups of its curves."""
    model.geo.synchronize()
    model.mesh.generate(2)
    tags, coordinates, _ = model.mesh.getNodes()
    index_of = np.zeros(int(tags.max()) + 1, dtype=np.int64)
    index_of[tags] = np.arange(len(tags))

    def elements(of_dimension: int, entity: int = -1) -> Any:
        _, nodes = model.mesh.getElementsByType(_ELEMENT_TYPE[of_dimension], entity)
        return index_of[nodes].reshape(-1, of_dimension + 1)

    facets = {
        name: np.concatenate([elements(1, entity) for entity in entities])
        for name, entities in boundaries.items()
        if entities
    }
    return Footprint(coordinates.reshape(-1, 3)[:, :2], elements(2), facets)


@contextmanager
def _process_state_kept() -> Iterator[None]:
    """Undo what starting Gmsh does to signal handlers, the locale and the search paths.

    Handlers are saved through the C library, since Python cannot see those of MPI and PETSc.
    """
    sigaction = ctypes.CDLL(None).sigaction
    handlers = {int(n): ctypes.create_string_buffer(_ROOM_FOR_SIGACTION) for n in signal.Signals}
    for number, handler in handlers.items():
        sigaction(number, None, handler)
    former_locale = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            sigaction(number, handler, None)
        locale.setlocale(locale.LC_ALL, former_locale)
        for name in ("PATH", "PYTHONPATH"):
            if name in os.environ:
                os.putenv(name, os.environ[name])
            else:
                os.unsetenv(name)
