"""What section 7 of Zhang et al. (2011) measures, as maps at the points of the footprint."""

from dataclasses import dataclass

import numpy as np

from cryofem.base import BoolArray, FloatArray
from cryofem.meshes.footprints import Footprint, on_boundary

CONSTANT, STEADY, DIFFUSED = "constant A", "A(T) when steady", "A(T) after 10 years"


def shifted(kelvin: float) -> str:
    """The name of the member that is so much warmer than the steady one."""
    return f"{kelvin:+g} K" if kelvin else STEADY


@dataclass(frozen=True)
class Member:
    """One flow, in m/yr: its horizontal velocity at the surface, and the thickening by it."""

    velocity: FloatArray
    thickness_rate: FloatArray

    @property
    def speed(self) -> FloatArray:
        return np.linalg.norm(self.velocity, axis=1)


@dataclass(frozen=True)
class Warming:
    """A year's change of temperature in K: the greatest in each column, or its mean."""

    by_flow: FloatArray
    by_bed: FloatArray
    depth_mean_by_bed: FloatArray


@dataclass(frozen=True)
class Findings:
    """`areas` are the points' shares of the footprint in m². The others are in m and K."""

    footprint: Footprint
    areas: FloatArray
    bed: FloatArray
    thickness: FloatArray
    surface_temperature: FloatArray
    members: dict[str, Member]
    warming: Warming

    def mean(self, values: FloatArray | BoolArray) -> float:
        """Over the area."""
        return float(np.average(values, weights=self.areas))

    def difference(self, name: str) -> FloatArray:
        """The size of a member's surface velocity less the steady one's, as in eq. 7.2."""
        return np.linalg.norm(self.members[name].velocity - self.members[STEADY].velocity, axis=1)

    @property
    def margin_nodes(self) -> int:
        return int(on_boundary(self.footprint.cells).sum())

    @property
    def mean_warming_by_bed(self) -> float:
        """In K, over the volume."""
        heat = self.mean(self.thickness * self.warming.depth_mean_by_bed)
        return heat / self.mean(self.thickness)

    def table(self) -> dict[str, np.ndarray]:
        rows = [
            {
                "run": name,
                "mean_surface_speed_m_per_yr": self.mean(member.speed),
                "max_surface_speed_m_per_yr": member.speed.max(),
                "mean_difference_from_steady_m_per_yr": self.mean(self.difference(name)),
                "max_difference_from_steady_m_per_yr": self.difference(name).max(),
                "mean_size_of_thickness_rate_m_per_yr": self.mean(np.abs(member.thickness_rate)),
                "thinning_share_of_area": self.mean(member.thickness_rate < 0),
            }
            for name, member in self.members.items()
        ]
        return {column: np.array([row[column] for row in rows]) for column in rows[0]}

    def results(self) -> dict[str, object]:
        return {
            "mesh_nodes": len(self.footprint.points),
            "mesh_margin_nodes": self.margin_nodes,
            "max_thickness_m": float(self.thickness.max()),
            "max_surface_m": float((self.bed + self.thickness).max()),
            "max_surface_temperature_K": float(self.surface_temperature.max()),
            "max_warming_by_flow_K": float(self.warming.by_flow.max()),
            "max_warming_by_bed_K": float(self.warming.by_bed.max()),
            "mean_warming_by_bed_K": self.mean_warming_by_bed,
        }
