"""The cases by name. Each is imported only when it is asked for."""

import difflib
import pkgutil
from typing import Any

from cryofem.experiments._case import Case
from cryofem.meshes._errors import InputError

CASES = {
    "ismip-hom": "cryofem.experiments.ismip_hom._case:CASE",
    "halfar": "cryofem.experiments.domes._halfar:CASE",
    "enthalpy-slab": "cryofem.experiments._enthalpy_slab:CASE",
    "eismint2": "cryofem.experiments.domes._eismint2:EISMINT2",
    "dome": "cryofem.experiments.domes._eismint2:DOME",
    "dome-study": "cryofem.experiments.domes._study:CASE",
    "mismip": "cryofem.experiments.mismip._case:CASE",
    "mismip-study": "cryofem.experiments.mismip._study:CASE",
    "mismip3d": "cryofem.experiments.mismip._case_3d:CASE",
    "ramp": "cryofem.experiments.coupling._ramp:CASE",
    "marine-sheet": "cryofem.experiments.coupling._marine_sheet:CASE",
    "coupling-study": "cryofem.experiments.coupling._study:CASE",
    "greenland": "cryofem.experiments.greenland._case:CASE",
    "ross": "cryofem.experiments.ross._case:CASE",
    "seaice-advection": "cryofem.experiments.seaice._advection:CASE",
    "seaice-benchmark": "cryofem.experiments.seaice._benchmark:CASE",
    "seaice": "cryofem.experiments.seaice._region:CASE",
    "glacier": "cryofem.experiments.glacier._case:CASE",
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
