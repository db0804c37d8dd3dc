"""The runs of `seaice-study`: their names, their settings, and what is measured at their ends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cryofem.base import FloatArray, Snapshot, behind, on_root
from cryofem.experiments.framework.cases import CHECKPOINT, Run
from cryofem.experiments.framework.figures import gather
from cryofem.experiments.framework.recording import load_checkpoint
from cryofem.experiments.framework.runner import finish_member
from cryofem.experiments.framework.settings import resolve
from cryofem.experiments.sea_ice import advection, benchmark
from cryofem.meshes.grids import tensor_grid
from cryofem.models.core import Simulation
from cryofem.models.sea_ice import ICE_EDGE, Pack, detect_features, feature_length

_PIXELS = 512


class Spaces(NamedTuple):
    """The degrees, and the stress functions in a cell if they are too few to be stable."""

    velocity: int
    tracer: int
    stress: int | None = None

    def __str__(self) -> str:
        stress = f"-stress{self.stress}" if self.stress else ""
        return f"cG{self.velocity}-dG{self.tracer}{stress}"


STABLE = tuple(Spaces(velocity, tracer) for velocity in (1, 2) for tracer in (0, 1, 2))
UNSTABLE = Spaces(1, 1, 1), Spaces(2, 1, 3)


class Cyclone(NamedTuple):
    """A run of `seaice-benchmark`."""

    spaces: Spaces
    km: float

    def __str__(self) -> str:
        return f"{self.spaces}-{self.km:g}km"


class Turn(NamedTuple):
    """A run of `seaice-advection`."""

    experiment: str
    degree: int
    level: int
    distorted: bool = False

    def __str__(self) -> str:
        return f"{self.experiment}-dG{self.degree}{'-distorted' * self.distorted}-level{self.level}"


@dataclass(frozen=True)
class Deformed:
    """The ice after the cyclone. The maps are on square pixels, and the features' points in m."""

    shear: FloatArray
    concentration: FloatArray
    features: list[FloatArray]
    measures: dict[str, float]


@dataclass(frozen=True)
class Turned:
    """The tracer after one turn. Only the ring keeps its snapshots from before and after."""

    error: float
    snapshots: tuple[Snapshot, Snapshot] | None = None


def finish_cyclone(member: Cyclone, duration: float, run: Run) -> Deformed:
    """It is measured from its checkpoint, so that one detector serves all of a resumed study."""
    velocity, tracer, stress = member.spaces
    overrides = [f"velocity_degree={velocity}", f"tracer_degree={tracer}"]
    overrides += [f"stress_functions={stress}"] if stress else []
    overrides += [f"mesh.resolution={member.km}km", f"time.duration={duration}"]
    overrides += ["time.frames=0", "time.output_interval=1h"]
    summary = finish_member(benchmark.CASE, str(member), overrides, run)
    model = benchmark.set_up(resolve(benchmark.Settings, {}, overrides), run.comm)
    load_checkpoint(Simulation(model), run.folder / str(member) / CHECKPOINT)

    ice = behind(model)
    split = max(round(_PIXELS / ice.store.grid.shape[0]), 1)
    centres, nodes = (np.arange(split) + 0.5) / split, np.arange(velocity) / velocity
    shear, concentration = (_sample(ice, name, centres) for name in ("shear", "concentration"))
    shear[concentration < ICE_EDGE] = np.nan
    features = on_root(run.comm, lambda: detect_features(shear, benchmark.SIDE / len(shear)))
    measures = {
        "lkf_count": len(features),
        "lkf_length_km": sum(map(feature_length, features)) / 1e3,
        "oscillation_m_per_s": oscillation(
            np.stack([_sample(ice, f"velocity_{axis}", nodes) for axis in "xy"])
        ),
        "mean_speed_m_per_s": summary["results"]["mean_speed_m_per_s"],
    }
    return Deformed(shear, concentration, features, measures)


def finish_turn(member: Turn, run: Run) -> Turned:
    overrides = [f"experiment={member.experiment}", f"tracer_degree={member.degree}", "frames=0"]
    overrides += [f"level={member.level}", f"distorted={str(member.distorted).lower()}"]
    error = finish_member(advection.CASE, str(member), overrides, run)["results"]["l2_error"]
    if member.experiment == "bump":
        return Turned(error)
    model = advection.set_up(resolve(advection.Settings, {}, overrides), run.comm)
    before = gather(model.snapshot())
    load_checkpoint(Simulation(model), run.folder / str(member) / CHECKPOINT)
    return Turned(error, (before, gather(model.snapshot())))


def oscillation(velocity: FloatArray) -> float:
    """The root mean square of δx² δy² v / 16, for v of shape (2, node rows, node columns).

    It is the amplitude of a chessboard pattern, and zero for a jump along a row or a column.
    """
    differences = np.diff(np.diff(velocity, 2, axis=1), 2, axis=2) / 16
    return float(np.sqrt(np.mean(np.sum(differences**2, axis=0))))


def _sample(ice: Pack, name: str, fractions: FloatArray) -> FloatArray:
    """The whole map, at these fractions of each cell's width and height."""
    grid, count = ice.store.grid, len(fractions)
    values = grid.gather(ice.store.at(name, tensor_grid(fractions)))
    return (
        values.reshape(*grid.shape, count, count).swapaxes(1, 2).reshape(-1, grid.shape[1] * count)
    )
