import numpy as np

import cryofem

mesh = cryofem.ExtrudedMesh(
    cryofem.rectangle(80e3, 80e3, resolution=5e3, periodic=True),
    layers=4,
    tilt=(-0.01, 0),
    surface=lambda x: -0.01 * x[0],
    thickness=lambda x: 1000 - 500 * np.sin(2 * np.pi * x / 80e3).prod(axis=0),
)
model = cryofem.Stokes(mesh, cryofem.Glen(rate_factor=1e-16))
model.solve()
cryofem.plot(model, "speed.png")
