"""The velocity and the thickness that carry the ice in a step of second order."""

import numpy as np

from cryofem.base import FloatArray
from cryofem.forms.elements import ColumnSpace
from cryofem.models.core import Stored
from cryofem.models.land_ice.flow.common import Step
from cryofem.models.land_ice.geometry import Body

_MOST_LAG = 2.0  # so that nothing leaves a vertex that ends the step bare


class StepMeans:
    """A step's mean lies on the line from the mean of the step before to the value at its own end.

    That is ȳ = θ y + (1 − θ) ȳ⁰, with θ = (Δt⁰ + Δt)/(Δt⁰ + 2 Δt). For a linear flux the step is
    then BDF2. It still has a single flux, so it conserves mass, and the enthalpy can share it.
    What is kept is each mean's distance from the value at the step's end.

    Attributes:
        weight: θ, which is 1 in a first step: backward Euler.
    """

    def __init__(self, space: ColumnSpace) -> None:
        self._nodes, self._vertices = space.nodes, space.extruded.nodes(1)
        self._velocity_lag = np.zeros((space.nodes.size, space.levels, space.nodes.dimension))
        self._thickness_lag = np.zeros(self._vertices.size)

    def begin(self, step: Step, velocity: FloatArray, thickness: FloatArray, body: Body) -> None:
        self.order, self.weight = 1, 1.0
        if step.before:
            self.order = 2
            self.weight = (step.before + step.length) / (step.before + 2 * step.length)
        self._velocity_lag[~body.nodes(self._nodes)], self._flows = 0, body.vertices
        self._former_velocity = (1 - self.weight) * (velocity - self._velocity_lag)
        self._former_thickness = (1 - self.weight) * np.maximum(thickness - self._thickness_lag, 0)

    def velocity(self, at_end: FloatArray) -> FloatArray:
        return np.asarray(self.weight * at_end + self._former_velocity)

    def thickness(self, at_end: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And its derivative."""
        mean, most = self.weight * at_end + self._former_thickness, _MOST_LAG * at_end
        return np.minimum(mean, most), np.where(mean <= most, self.weight, _MOST_LAG)

    def end(self, velocity: FloatArray, thickness: FloatArray) -> FloatArray:
        """Returns the ratio of the mean thickness to that at the end."""
        mean = self.thickness(thickness)[0]
        self._velocity_lag[...] = velocity - self.velocity(velocity)
        self._thickness_lag[:] = (thickness - mean) * self._flows  # ice that fills has no past
        return np.asarray(np.divide(mean, thickness, np.ones_like(mean), where=thickness > 0))

    def stored(self) -> dict[str, Stored]:
        arrays = {
            "velocity_lag": (self._velocity_lag, self._nodes),
            "thickness_lag": (self._thickness_lag, self._vertices),
        }
        return {
            name: Stored(values, nodes.ids, nodes.owned, since=4, if_absent=0.0)
            for name, (values, nodes) in arrays.items()
        }
