import numpy as np

import cryofem


class ThinFrontsCalve(cryofem.Process):
    """A floating front breaks off where it is thinner than a limit in m."""

    def __init__(self, limit=250):
        self.limit = limit

    def declare(self, state):
        state.add("calved", 0, units="m", meaning="thickness that has broken off here")

    def advance(self, state, time, step):
        breaks = state["front"] & state["floating"] & (state["thickness"] < self.limit)
        state["calved"] += breaks * state["thickness"]
        state.remove_ice(breaks * state["thickness"], account="calving")

    def max_step(self, state):
        return 1.0  # yr; a step takes one row of vertices at the most


if __name__ == "__main__":
    mesh = cryofem.ExtrudedMesh(
        cryofem.interval(60e3, resolution=1e3),
        layers=1,
        base=-1000,
        thickness=lambda x: np.where(x[0] < 20e3, 600, 0),
    )
    flow = cryofem.ShallowShelf(mesh, cryofem.Glen(5e-18), sides={"left": 500})
    sheet = cryofem.IceSheet(flow, processes=[ThinFrontsCalve(limit=500)])
    cryofem.Simulation(sheet, tolerance=1e-3).run(60)
    cryofem.plot(sheet, "calving.png", field="thickness")
