"""Flow, thickness and enthalpy, coupled: the processes of land ice in their order."""

from collections.abc import Callable, Iterable
from functools import cached_property

from numpy.typing import ArrayLike

from cryofem.base import FloatArray, Front, InputError, behind
from cryofem.meshes.footprints import crossings
from cryofem.models.core import BuiltIn, Process, State, TermFunction
from cryofem.models.land_ice.calving import FlotationCalving, FrontAdvance, Icebergs
from cryofem.models.land_ice.flow import FlowModel
from cryofem.models.land_ice.forcing import Forcing
from cryofem.models.land_ice.mass import Thickness, ThicknessTerms
from cryofem.models.land_ice.ocean import CutMelt, SeaLevel, ShelfMelt, require_cut_melt
from cryofem.models.land_ice.sheet.sheet import Sheet
from cryofem.models.land_ice.state import SheetStore
from cryofem.models.land_ice.surface import MassBalance
from cryofem.models.land_ice.thermal import BasalMelt, Enthalpy, HeatBalance, equilibrate


class IceSheet(Front[Sheet]):
    """A glacier or ice sheet whose thickness, and perhaps enthalpy, evolve.

    A step solves the flow, then the thickness, then the enthalpy. Give it to a `Simulation`.

    Args:
        mass_balance: At the surface, in m/yr of ice: a number, or a function of ``x`` and the time
            in yr. ``x`` has the map coordinates and then the surface's elevation as its rows.
        shelf_melt: Under floating ice, likewise; the last row of ``x`` is the base's elevation.
        cut_melt: Where that melt acts in a cell that the grounding line cuts: nowhere ("none"),
            on the part that floats ("partial"), or on the whole cell ("full").
        sea_level: A function of the time that gives it in m, if it is not that of the constants.
        update: Called before each step with the time at its end, to set a law's parameters.
        remove_melt: Whether the enthalpy's basal melt thins the ice.
        calve: Whether ice that would float on the ocean is lost; the margin then cannot enter the
            sea. Icebergs are always lost.
        fssa: Whether Stokes and the shallow shelf anticipate the step's end, for longer steps.
        processes: Physics of your own. Each step calls them in this order, after the rest.
        extra_terms: A function of the thickness, its test function v and the measures, whose form
            in m³/yr is added to the thickness's residual: a loss L in m/yr is L v over
            ``measures.area``. It may also have the parameter ``state``.
    """

    def __init__(
        self,
        flow: FlowModel,
        thermal: Enthalpy | None = None,
        *,
        mass_balance: Forcing = 0.0,
        shelf_melt: Forcing = 0.0,
        sea_level: Callable[[float], float] | None = None,
        update: Callable[[float], object] | None = None,
        remove_melt: bool = True,
        calve: bool = False,
        fssa: bool = True,
        processes: Iterable[Process] = (),
        extra_terms: TermFunction | None = None,
        cut_melt: CutMelt = "none",
    ) -> None:
        self.flow, self.thermal, self.mesh = flow, thermal, flow.mesh
        mover, heat = behind(flow), None if thermal is None else behind(thermal)
        mover.mesh.require_flat_faces("an evolving thickness")
        if heat is not None and (heat.mesh, heat.constants) != (mover.mesh, mover.ice.constants):
            raise InputError("the flow and the enthalpy must have the same mesh and constants")
        if shelf_melt:
            mover.survey.require_floating_ice("shelf_melt", mover.ice.name)
        require_cut_melt(cut_melt)
        if cut_melt != "none":
            mover.survey.require_floating_ice("cut_melt", mover.ice.name)
            if calve or not shelf_melt:
                reason = "all floating ice calves" if calve else "there is no shelf_melt"
                raise InputError(f"cut_melt has no effect: {reason}")
        mover.survey.has_sea = calve
        mover.survey.forget()
        self._sea_level, self._removes_melt = (
            SeaLevel(mover.ice.geometry.sea_level, sea_level),
            remove_melt,
        )
        terms = None if extra_terms is None else ThicknessTerms(extra_terms, mover)
        calving = FlotationCalving if calve else Icebergs
        thickness = Thickness(mover, terms, anticipates=fssa)
        leading = [
            self._sea_level,
            _Update(update) if update else None,
            calving(),
            MassBalance(mass_balance),
            BasalMelt(heat) if heat and remove_melt else None,
            ShelfMelt(shelf_melt, cut_melt) if shelf_melt else None,
            thickness,
            HeatBalance(heat, thickness) if heat else None,
            FrontAdvance(thickness),
        ]
        self._inner = Sheet(
            mover, heat, terms, [process for process in leading if process], [calving()]
        )
        self._inner.add(processes)

    @cached_property
    def state(self) -> State:
        """What the processes see."""
        return self._inner.state

    def add_process(self, process: Process) -> None:
        """After those that it has. The process declares its fields from the present state."""
        self._inner.add([process])

    def thickness(self, points: ArrayLike) -> FloatArray:
        """In m at map points, a row for each, on every rank."""
        store = self._inner.store
        return store.vertices.evaluate(store.thickness, store.mesh.map_points(points))

    def grounding_line(self) -> FloatArray:
        """Every map point where one crosses an edge of the mesh, in order of x, on every rank."""
        store = self._inner.store
        store.settle()
        footing = store.vertices.gather(store.survey.flotation.footing(store.thickness))
        return crossings(self.mesh.footprint, footing[store.vertices.lattice.point_nodes])

    def diagnostics(self) -> dict[str, float]:
        """Totals, on every rank. On a flowline, volumes and areas are per km of width.

        The terms of the mass budget are summed since the start. Its error is relative to the
        largest of them and of the volumes so far. The flux across the grounding line is that of
        the velocity last found, so it is zero before the first solve.
        """
        return self._inner.diagnostics()

    def equilibrate(
        self,
        *,
        time: float = 0.0,
        tolerance: float = 1e-3,
        max_iterations: int = 200,
        callback: Callable[[], object] | None = None,
    ) -> int:
        """Bring flow and enthalpy to their joint steady state on the present geometry.

        It ends when an iteration changes the temperature by less than `tolerance` (K, the mean
        over the ice), and returns the number of iterations. `callback` is called between them.
        """
        sheet = self._inner
        if sheet.heat is None:
            raise InputError("there is no enthalpy to bring to a steady state")
        self._sea_level.advance(sheet.store, time, 0.0)
        return equilibrate(
            sheet.flow,
            sheet.heat,
            solve=self.flow.solve,
            removes_melt=self._removes_melt,
            time=time,
            tolerance=tolerance,
            max_iterations=max_iterations,
            callback=callback,
        )


class _Update(BuiltIn[SheetStore]):
    def __init__(self, update: Callable[[float], object]) -> None:
        self._update = update

    def advance(self, _state: SheetStore, time: float, step: float, /) -> None:
        self._update(time + step)
