import numpy as np

import cryofem


class Rebound(cryofem.Process):
    """The bed relaxes towards isostasy."""

    def __init__(self, relaxation_time=3000):
        self.relaxation_time = relaxation_time

    def declare(self, state):
        load = state["thickness"] * 910 / 3300
        state.add("unloaded_bed", state["bed"] + load, units="m", meaning="the bed without ice")

    def advance(self, state, time, step):
        target = state["unloaded_bed"] - state["thickness"] * 910 / 3300
        state["bed"] += (target - state["bed"]) * -np.expm1(-step / self.relaxation_time)


if __name__ == "__main__":
    mesh = cryofem.ExtrudedMesh(cryofem.interval(600e3, 10e3), layers=2, base=1000, thickness=0)
    sheet = cryofem.IceSheet(
        cryofem.ShallowIce(mesh),
        mass_balance=lambda x, t: np.minimum(0.4, (180e3 - abs(x[0] - 300e3)) / 1e5),
        processes=[Rebound()],
    )
    cryofem.Simulation(sheet, tolerance=1e-3).run(30e3)
    sheet.flow.solve()
    cryofem.plot(sheet, "rebound.png", field="bed")
