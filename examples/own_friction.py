import numpy as np

import cryofem


class Saturating:
    """τ = τ_max (u / (u + u_0))^(1/3), which saturates at high speed."""

    def stress(self, base):
        return 120e3 * (base.speed / (base.speed + 50)) ** (1 / 3)


mesh = cryofem.ExtrudedMesh(
    cryofem.interval(40e3, resolution=500, periodic=True),
    layers=6,
    tilt=[-0.01],
    surface=lambda x: -0.01 * x[0],
    thickness=lambda x: 1000 + 200 * np.cos(2 * np.pi * x[0] / 40e3),
)
model = cryofem.BlatterPattyn(mesh, friction=Saturating())
model.solve()
cryofem.plot(model, "sliding.png", field="basal_speed")
