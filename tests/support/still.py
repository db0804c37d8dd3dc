"""Ice that does not flow, whose thickness and temperature have exact solutions."""

import cryofem

LENGTH, HEIGHT, SURFACE = 8e3, 1000.0, 243.15
ICE = cryofem.Constants()
CONDUCTIVITY = ICE.conductivity * 31556926  # J/(m K yr)


def still_ice(reference=False, *, thickness=HEIGHT, heat=None, layers=3, **options):
    """It has a level surface, and is too stiff to flow."""
    footprint = cryofem.interval(LENGTH, LENGTH / 8, periodic=True)
    mesh = cryofem.ExtrudedMesh(footprint, layers, surface=3000, thickness=thickness)
    flow = cryofem.ShallowIce(
        mesh, cryofem.Glen(1e-40), solver=cryofem.SolverOptions(reference=reference)
    )
    thermal = heat and cryofem.Enthalpy(
        mesh, surface_temperature=SURFACE, geothermal_flux=0.0, extra_terms=heat
    )
    return cryofem.IceSheet(flow, thermal, **options)


def steady_profile(sheet, sigma):
    sheet.equilibrate(tolerance=1e-9)
    return sheet.thermal.temperature_profile([0.0], sigma) - SURFACE
