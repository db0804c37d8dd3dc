"""The flow models. Each composes a balance, a treatment of the base and a way to step."""

from typing import Literal

from cryofem.base import InputError
from cryofem.forms.laws import Constants, FlowLaw, FrictionLaw
from cryofem.meshes.columns import ExtrudedMesh, MapValues
from cryofem.models.land_ice.flow.common import Ice, Sides
from cryofem.models.land_ice.flow.coupled import CoupledFlow, Coupling, TakingTurns
from cryofem.models.land_ice.flow.diva import DepthIntegrated, DivaFlow
from cryofem.models.land_ice.flow.marine import (
    Floating,
    Implicit,
    InContact,
    Subgrid,
)
from cryofem.models.land_ice.flow.shallow_ice import ShallowIceFlow
from cryofem.models.land_ice.flow.stress_balance import FlowModel
from cryofem.models.land_ice.flow.viscous import (
    ExtraTerms,
    FirstOrder,
    FullStokes,
    Grounded,
    Membrane,
    Momentum,
    Stepping,
    SurfaceLoad,
    ViscousFlow,
)
from cryofem.solvers import SolverOptions


class Stokes(FlowModel):
    """div(2 η ε(u)) − ∇p + ρ g = 0 and div u = 0, under a stress-free surface.

    Args:
        flow_law: By default `Glen()`.
        friction: Without one, the whole bed is frozen.
        frozen: With a friction law, a function of map coordinates that is true where the bed is
            frozen all the same.
        sides: For all sides, or by the name of a boundary (those not named are free): "free", a
            front under air and sea; "no-slip"; "free-slip", for a wall or a divide; a number,
            for an inflow in m/yr normal to the side; or a function from ``x``, of shape
            (dimension + 1, points), to the velocity's components, with None for one left free.
        element: "taylor-hood" has quadratic velocity and linear pressure; "stabilised" has both
            linear.
        extra_terms: A function of the velocity, its test function and the measures, whose form
            is added to the momentum residual.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        balance = FullStokes(ice, element)
        base = Grounded(balance, frozen, sides)
        self._open(ViscousFlow(balance, base, SurfaceLoad(balance.space), extra_terms, solver))


class MarineStokes(Stokes):
    """Stokes with contact: the base lifts off where the sea's pressure exceeds its normal stress.

    The base that the mesh was given is the bed. Ice too thin to rest on it starts afloat.

    Args:
        friction: Acts on grounded ice, which needs one.
        subgrid: How the grounding line is placed within its cell. "cheng" is the scheme of Cheng
            et al. (2020), whose one term is "halved-friction". "cryofem", or True, is ours, with
            "fading-friction", "kinked-slope" and "carried-shear". A list chooses among these
            terms. With False, friction acts on the cells whose corners all touch the bed.
        nitsche: The γ in Nitsche's penalty 10 γ (degree + 1)² η/h.

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        subgrid: Subgrid = True,
        nitsche: float = 1.0,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        balance = FullStokes(ice, element)
        base = InContact(balance, frozen, sides, subgrid=subgrid, nitsche=nitsche)
        self._open(ViscousFlow(balance, base, Implicit(balance, base), extra_terms, solver))


class Coupled(MarineStokes):
    """`MarineStokes`, with the shallow-shelf model for floating ice far from the grounding line.

    The coupling's `inland` also hands the far grounded ice to `Diva`. The interface follows the
    line. Stokes is neither assembled nor solved for beyond it.

    Args:
        coupling: By default `Coupling()`.

    The other arguments are those of `MarineStokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        element: Literal["taylor-hood", "stabilised"] = "taylor-hood",
        subgrid: Subgrid = True,
        nitsche: float = 1.0,
        coupling: Coupling | None = None,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        coupling = Coupling() if coupling is None else coupling
        if not isinstance(coupling, Coupling):
            raise InputError(f"coupling must be a Coupling, not a {type(coupling).__name__}")
        balance = FullStokes(ice, element)
        base = InContact(balance, frozen, sides, subgrid=subgrid, nitsche=nitsche)
        kind = CoupledFlow if coupling.stokes_iterations is None else TakingTurns
        self._open(kind(balance, base, coupling, frozen, extra_terms, solver))

    @property
    def shelf_fraction(self) -> float:
        """The share of the footprint's cells that Stokes does not have."""
        return self._inner.results()["shelf_fraction"]


class BlatterPattyn(FlowModel):
    """The first-order approximation to Stokes, for the horizontal velocity.

    Args:
        degrees: Of the velocity, horizontally (1 or 2) and vertically (1 or more).

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degrees: tuple[int, int] = (2, 2),
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        balance = _first_order(ice, degrees)
        base = Grounded(balance, frozen, sides)
        self._open(ViscousFlow(balance, base, Stepping(), extra_terms, solver))


class MarineBlatterPattyn(BlatterPattyn):
    """Blatter-Pattyn with shelves.

    The base that the mesh was given is the bed. Ice too thin to rest on it is lifted to float.

    Args:
        friction, subgrid: As for `ShallowShelf`.

    The other arguments are those of `BlatterPattyn`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degrees: tuple[int, int] = (2, 2),
        subgrid: bool | Literal["cryofem"] = True,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        balance = _first_order(self._ice(mesh, flow_law, friction, constants), degrees)
        base = Floating(balance, frozen, sides, subgrid=subgrid)
        self._open(ViscousFlow(balance, base, Implicit(balance, base), extra_terms, solver))


def _first_order(ice: Ice, degrees: tuple[int, int]) -> FirstOrder:
    balance = FirstOrder(ice, Momentum(), degrees)
    if degrees[1] < 1:
        raise InputError(f"the vertical degree must be at least 1, not {degrees[1]}")
    return balance


class ShallowShelf(FlowModel):
    """Ice streams and shelves, whose velocity does not change with depth.

    The base that the mesh was given is the bed. Ice too thin to rest on it is lifted to float.
    One layer is enough, unless the flow law varies with depth.

    Args:
        friction: Acts on grounded ice, which needs one.
        degree: Of the velocity, 1 or 2.
        subgrid: Whether a cell that the grounding line cuts has friction on its grounded part
            (Seroussi et al. 2014); otherwise it has none. "cryofem" is the same as True.

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degree: int = 1,
        subgrid: bool | Literal["cryofem"] = True,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        balance = FirstOrder(ice, Membrane(), (degree, 0))
        base = Floating(balance, frozen, sides, subgrid=subgrid)
        self._open(ViscousFlow(balance, base, Implicit(balance, base), extra_terms, solver))


class Diva(FlowModel):
    """The shallow shelf with vertical shear, for sheets, streams and shelves alike.

    Its `velocity` is the depth mean. It is too fast over a bumpy, frozen bed, and so does not suit
    valley glaciers.

    Args:
        friction: Without one, all grounded ice is frozen to the bed.

    The other arguments are those of `ShallowShelf`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        degree: int = 1,
        subgrid: bool | Literal["cryofem"] = True,
        constants: Constants | None = None,
        extra_terms: ExtraTerms | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        balance = DepthIntegrated(self._ice(mesh, flow_law, friction, constants), degree, frozen)
        base = Floating(balance, None, sides, subgrid=subgrid)
        self._open(DivaFlow(balance, base, extra_terms, solver))


class ShallowIce(FlowModel):
    """The shear stress is −ρ g (s − z) ∇s, and the laws give the shear and the sliding from it.

    A law other than `Glen` is solved for its speed at the present stress. If it is no power law,
    then within a time step it acts as the power law of its attribute `exponent` (3 for flow and 1
    for friction if it has none).

    Args:
        sides: As for `Stokes`. Ice flows over a free side, and "no-slip" is the same wall as
            "free-slip". A given velocity sets the flux across its side.
        solver: It takes only their `reference`.

    The other arguments are those of `Stokes`.
    """

    def __init__(
        self,
        mesh: ExtrudedMesh,
        flow_law: FlowLaw | None = None,
        *,
        friction: FrictionLaw | None = None,
        frozen: MapValues | None = None,
        sides: Sides = "free",
        constants: Constants | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        ice = self._ice(mesh, flow_law, friction, constants)
        self._open(ShallowIceFlow(ice, frozen, sides, solver))
