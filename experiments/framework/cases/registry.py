"""The cases by name. Each is imported only when it is asked for."""

import difflib
import pkgutil
from typing import Any

from cryofem.base import InputError
from cryofem.experiments.framework.cases.case import Case

CASES = {
    "ismip-hom": "cryofem.experiments.ismip_hom.case:CASE",
    "ismip-hom-study": "cryofem.experiments.ismip_hom.study:CASE",
    "halfar": "cryofem.experiments.domes.halfar:CASE",
    "enthalpy-slab": "cryofem.experiments.enthalpy_slab.case:CASE",
    "eismint2": "cryofem.experiments.domes.eismint2:EISMINT2",
    "dome": "cryofem.experiments.domes.eismint2:DOME",
    "dome-study": "cryofem.experiments.domes.study:CASE",
    "mismip": "cryofem.experiments.mismip.case:CASE",
    "mismip-study": "cryofem.experiments.mismip.study:CASE",
    "mismip3d": "cryofem.experiments.mismip.case_3d:CASE",
    "mismip-plus": "cryofem.experiments.mismip_plus.case:CASE",
    "ramp": "cryofem.experiments.coupling.ramp:CASE",
    "marine-sheet": "cryofem.experiments.coupling.marine_sheet:CASE",
    "coupling-study": "cryofem.experiments.coupling.study:CASE",
    "greenland": "cryofem.experiments.greenland.case:CASE",
    "ross": "cryofem.experiments.ross.case:CASE",
    "seaice-advection": "cryofem.experiments.sea_ice.advection:CASE",
    "seaice-benchmark": "cryofem.experiments.sea_ice.benchmark:CASE",
    "seaice-study": "cryofem.experiments.sea_ice.study:CASE",
    "seaice": "cryofem.experiments.sea_ice.region:CASE",
    "glacier": "cryofem.experiments.glacier.case:CASE",
}
DEFAULT_CASE = "glacier"


def load_case(name: str) -> Case[Any]:
    """The case of this name."""
    if name not in CASES:
        nearest = difflib.get_close_matches(name.lower(), CASES, n=1)
        hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
        raise InputError(f"unknown case '{name}'.{hint} The cases are: {', '.join(CASES)}.")
    case: Case[Any] = pkgutil.resolve_name(CASES[name])
    return case
