import numpy as np

import cryofem

edges = np.linspace(0, 200e3, 41)
x, y = np.meshgrid(edges[1:] - 2.5e3, edges[1:] - 2.5e3)
grid = cryofem.SeaIceGrid(edges, edges, land=np.hypot(x - 130e3, y - 100e3) < 20e3, periodic="x")
ice = cryofem.SeaIce(grid, thickness=0.5, concentration=1.0, wind=lambda x, t: (12.0, 0.0))
cryofem.Simulation(ice).run(6 * 3600)
cryofem.plot(ice, "shear.png", field="shear")
