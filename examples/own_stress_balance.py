import numpy as np
import ufl

import cryofem


class SoftInShear(cryofem.Momentum):
    """Ice whose crystals stand upright: it shears `softness` times as fast as other ice."""

    def __init__(self, softness):
        self.weight = softness ** (-1 / 4)  # for a Glen exponent of 3

    def strain_rate(self, u):
        """On a flowline, with x along it and z up."""
        stretching, shear = u[0].dx(0), self.weight * u[0].dx(1) / 2
        return ufl.as_matrix([[stretching, shear], [shear, -stretching]])

    def stress(self, u, v, viscosity):
        return 2 * viscosity * ufl.inner(self.strain_rate(u), self.strain_rate(v))


if __name__ == "__main__":
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(100e3, resolution=2e3),
        layers=4,
        base=0,
        thickness=lambda x: 900 * np.maximum(1 - (x[0] / 60e3) ** 2, 0) ** 0.5,
    )
    flow = cryofem.StressBalance(mesh, SoftInShear(5), degrees=(1, 2), sides={"left": "free-slip"})
    sheet = cryofem.IceSheet(flow, mass_balance=lambda x, t: 0.3 - x[0] / 100e3)
    cryofem.Simulation(sheet).run(100)
    cryofem.plot(sheet, "soft_in_shear.png", field="speed")
