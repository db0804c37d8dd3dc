"""Calling a user's `extra_terms`, and refusing what is no term of the momentum."""

from contextlib import suppress
from dataclasses import dataclass

import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from cryofem.base import InputError
from cryofem.forms.seaice import GridFunction, plain
from cryofem.models.core import AddedTerms, State, is_linear
from cryofem.models.sea_ice.pack_store import PackStore
from cryofem.models.sea_ice.reference import AddedTerm, nodal_function


@dataclass(frozen=True)
class SeaIceMeasures:
    """What a term of sea ice is integrated with.

    Attributes:
        area: Over the sea, in true m².
        scale: The map's scale k as UFL; 1 without a projection. A true slope is k times the map's.
    """

    area: ufl.Measure
    scale: Expr


class _NotReady(InputError):
    """It may use what the program defines only after the model, or an older model of that name."""


def try_term(terms: AddedTerms, state: PackStore) -> None:
    """Refuse what is wrong with it already. Collective."""
    with state.lending(terms.name), suppress(_NotReady):
        _integrands(terms, state, nodal_function(state.nodes, 2), nodal_function(state.nodes))


def read_term(terms: AddedTerms, state: PackStore) -> AddedTerm:
    """Collective."""
    nodes = state.nodes
    velocity, scale = nodal_function(nodes, 2), nodal_function(nodes, values=nodes.scales)
    with state.lending(terms.name):
        try:
            integrands = _integrands(terms, state, velocity, scale)
        except _NotReady as error:
            raise InputError(*error.args) from error.__cause__
    if len(set(state.comm.allgather((*map(_makeup, integrands), *state.mirrors)))) > 1:
        raise InputError(
            f"{terms.name} must give the same form on every rank. Put numbers that "
            "differ into a field"
        )
    return AddedTerm(terms.title, integrands, nodes, velocity, scale)


def _makeup(integrand: Expr) -> frozenset[object]:
    """Its numbers and the kinds of its operations, however UFL has ordered them on this rank."""
    return frozenset(
        float(part) if isinstance(part, classes.ScalarValue) else type(part).__name__
        for part in unique_pre_traversal(integrand)
    )


def _integrands(
    terms: AddedTerms, state: PackStore, velocity: GridFunction, scale: GridFunction
) -> list[Expr]:
    test = ufl.TestFunction(velocity.function_space)
    measures = SeaIceMeasures(ufl.dx(state.grid.domain), scale)
    try:
        form = terms.call(velocity, test, measures, {"state": State(state)})
    except Exception as error:
        advice = ". Use measures.area" if "SeaIceMeasures" in str(error) else ""
        raise _NotReady(f"{type(error).__name__}: {error}{advice}") from error
    if not isinstance(form, ufl.Form):
        raise InputError(
            "it must return a UFL form, such as c * dot(u, v) * measures.area, not a "
            + type(form).__name__
        )
    _require_this_model(form, state)
    for integral in form.integrals():
        where = integral.integral_type(), integral.subdomain_id()
        if where != ("cell", "everywhere") or integral.metadata():
            raise InputError(
                "it must be integrated with measures.area as it is, with no edges, parts or rule "
                "of its own"
            )
    integrands = [plain(integral.integrand()) for integral in form.integrals()]
    integrands = [part for part in integrands if not isinstance(part, classes.Zero)]
    if not all(is_linear(part, test) for part in integrands):
        raise InputError("it must be linear in v, with v once in each of its terms")
    return integrands


def _require_this_model(form: ufl.Form, state: PackStore) -> None:
    fields, domain = extract_coefficients(form), state.grid.domain.ufl_domain()
    constants = extract_type(form, ufl.Constant)
    if not all(isinstance(given, fem.Function | fem.Constant) for given in (*fields, *constants)):
        raise InputError("its constants and fields need values: use fem.Constant and state.field")
    if any(getattr(field, "state", state) is not state for field in fields):
        raise _NotReady("it reads the state of another model")
    parts = (*fields, *constants, *extract_type(form, classes.GeometricQuantity))
    meshes = {mesh for part in parts for mesh in ufl.domain.extract_domains(part)}
    if meshes.union(integral.ufl_domain() for integral in form.integrals()) - {domain}:
        raise _NotReady("its constants and fields must be on this grid's domain")
