"""The subgrid schemes by name, each a list of terms."""

from collections.abc import Sequence
from dataclasses import dataclass

from cryofem.base import InputError
from cryofem.models.land_ice.flow.marine.carried_shear import CarriedShear
from cryofem.models.land_ice.flow.marine.fading_friction import FadingFriction
from cryofem.models.land_ice.flow.marine.halved_friction import HalvedFriction
from cryofem.models.land_ice.flow.marine.kinked_slope import KinkedSlope
from cryofem.models.land_ice.flow.marine.line import Line, LineAtVertices, SubgridTerm

type Subgrid = bool | str | Sequence[str]

_OURS = "cryofem"
_TERMS: dict[str, type[SubgridTerm]] = {
    "halved-friction": HalvedFriction,
    "fading-friction": FadingFriction,
    "kinked-slope": KinkedSlope,
    "carried-shear": CarriedShear,
}
_SCHEMES = {
    _OURS: ("fading-friction", "kinked-slope", "carried-shear"),
    "cheng": ("halved-friction",),
}


@dataclass(frozen=True)
class Scheme:
    line: type[Line]
    terms: Sequence[type[SubgridTerm]]

    @property
    def cuts_cells(self) -> bool:
        return self.line is Line


def stokes_scheme(subgrid: Subgrid) -> Scheme:
    """For a name, a list of terms, true for our scheme, or false for none."""
    if not isinstance(subgrid, str | list | tuple):
        return stokes_scheme(_OURS) if subgrid else Scheme(LineAtVertices, ())
    names = _SCHEMES.get(subgrid) if isinstance(subgrid, str) else subgrid
    if names is None or any(name not in list(_TERMS) or names.count(name) > 1 for name in names):
        raise InputError(
            f"subgrid must be true, false, {', '.join(map(repr, _SCHEMES))}, or a list of "
            f"different terms among {', '.join(map(repr, _TERMS))}; not {subgrid!r}"
        )
    return Scheme(Line, [term for name, term in _TERMS.items() if name in names])


def shelf_scheme(subgrid: Subgrid) -> Scheme:
    """For ice that floats by its weight."""
    scheme = stokes_scheme(subgrid)
    if isinstance(subgrid, str | list | tuple) and subgrid != _OURS:
        raise InputError(
            f"subgrid={subgrid!r} needs the contact of Stokes. A model without it takes only "
            f"true, false or {_OURS!r}"
        )
    return Scheme(scheme.line, [KinkedSlope])
