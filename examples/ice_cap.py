import numpy as np

import cryofem

mesh = cryofem.ExtrudedMesh(cryofem.interval(600e3, resolution=10e3), layers=4, base=0, thickness=0)
thermal = cryofem.Enthalpy(
    mesh, degree=2, surface_temperature=lambda x, t: 263 - 0.007 * x[-1], geothermal_flux=0.05
)
flow = cryofem.ShallowIce(mesh, cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature)))
sheet = cryofem.IceSheet(
    flow, thermal, mass_balance=lambda x, t: np.minimum(0.4, (180e3 - abs(x[0] - 300e3)) / 1e5)
)
cryofem.Simulation(sheet).run(30e3)
cryofem.plot(sheet, "temperature.png", field="temperature")
