"""Small evolving ice bodies for tests."""

from functools import partial

from mpi4py import MPI
import numpy as np

import cryofem
from cryofem.base.fronts import behind

FLOWS = {
    "sia": cryofem.ShallowIce,
    "blatter-pattyn": partial(cryofem.BlatterPattyn, degrees=(1, 2)),
    "stokes": cryofem.Stokes,
}


def ice_cap(name, dimension=1, cells=20, comm=MPI.COMM_WORLD, start=0.0, heat=None, **flow_options):
    """A polythermal, sliding cap of radius 100 km that advances under a warming climate."""
    side = 300e3
    if dimension == 1:
        footprint = cryofem.interval(side, side / cells, comm=comm)
    else:
        footprint = cryofem.rectangle(side, side, side / cells, comm=comm)

    def distance(x):
        return np.linalg.norm(x[:dimension] - side / 2, axis=0)

    mesh = cryofem.ExtrudedMesh(
        footprint,
        3,
        base=lambda x: 1000 + 50 * np.sin(x[0] / 20e3),
        thickness=lambda x: 1500 * np.maximum(1 - (distance(x) / 100e3) ** 2, 0) ** 0.7,
        comm=comm,
    )
    thermal = cryofem.Enthalpy(
        mesh,
        surface_temperature=lambda x, t: 285 - 0.007 * x[-1] + 1e-3 * (t - start),
        geothermal_flux=0.06,
        start=start,
        extra_terms=heat,
    )
    law = cryofem.Glen(cryofem.paterson_budd(thermal.homologous_temperature))
    flow = FLOWS[name](mesh, law, friction=cryofem.LinearFriction(2e4), **flow_options)
    return cryofem.IceSheet(
        flow, thermal, mass_balance=lambda x, _: np.minimum(0.5, 2e-5 * (105e3 - distance(x)))
    )


def gathered_state(sheet):
    """Every distributed array of the state, in an order that does not depend on the ranks."""
    state = {}
    for name, stored in behind(sheet).stored().items():
        if stored.ids is not None:
            own = slice(stored.owned)
            ids, rows = (
                np.concatenate(sheet.mesh.comm.allgather(a[own]))
                for a in (stored.ids, stored.values)
            )
            state[name] = rows[np.argsort(ids)]
    return state
