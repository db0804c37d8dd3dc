"""The ranges of the EISMINT2 participants (Payne et al. 2000)."""

from dataclasses import replace

from cryofem.experiments.framework.cases import Check
from cryofem.experiments.framework.recording import Row

_PAPER = "Payne et al. (2000)"
_SOURCE = f"{_PAPER}, the participants' range as MPAS-Dev/compass lists it"
_TEMPERATURE = "divide_basal_temperature_K"
_QUANTITIES = ("volume_km3", "area_km2", "melt_fraction", "divide_thickness_m", _TEMPERATURE)
_VALUES = {
    "A": [
        (2.060e6, 2.205e6),
        (1.011e6, 1.097e6),
        (0.587, 0.877),
        (3644, 3740.74),
        (254.16, 257.089),
    ],
    "G": [
        (1.503e6, 2.205e6),
        (1.016e6, 1.087e6),
        (0.25, 0.78),
        (2212.55, 3681.431),
        (247.7, 255.381),
    ],
}
# From the end of A: in percent, and in K for the temperature.
_CHANGES = {
    "B": [(-3.079, -2.132), (0, 0), (3.307, 21.976), (-5.387, -4.071), (4.47, 4.988)],
    "C": [
        (-29.226, -28.022),
        (-20.369, -16.815),
        (-39.353, -7.982),
        (-13.948, -12.447),
        (3.389, 4.004),
    ],
    "D": [
        (-12.89, -11.654),
        (-10.184, -6.924),
        (-4.744, 1.001),
        (-2.517, -1.985),
        (-0.209, -0.149),
    ],
}


def eismint2_checks(experiment: str, first: Row, last: Row, binding: bool) -> list[Check]:
    """Changes bind only if `first` is a valid end of A. F has no published numbers."""
    if experiment in _VALUES:
        ranges = zip(_QUANTITIES, _VALUES[experiment], strict=True)
        return [_in_range(name, last[name], span, binding) for name, span in ranges if name in last]
    if experiment not in _CHANGES:
        return []
    binding &= all(check.verdict == "pass" for check in eismint2_checks("A", first, first, False))
    checks = []
    for name, span in zip(_QUANTITIES, _CHANGES[experiment], strict=True):
        if first.get(name):
            unit, scale = ("K", 1) if name == _TEMPERATURE else ("%", 100 / first[name])
            change = (last[name] - first[name]) * scale
            check = _in_range(f"change of {name} ({unit})", change, span, binding)
            is_area = name == "area_km2"
            checks += _with_rounding(check, first[name], last[name]) if is_area else [check]
    return checks


def _in_range(name: str, value: float, span: tuple[float, float], binding: bool) -> Check:
    return Check(name, value, span, _SOURCE, 0, binding, kind="published", limit_source=_PAPER)


def _with_rounding(check: Check, before: float, after: float) -> list[Check]:
    """A change of area that passes only once rounded is a miss, beside a binding rounded row.

    The published changes fit areas rounded to 1000 km²: −10.184 % is 1031 to 926.
    """
    before, after = round(before, -3), round(after, -3)
    rounded = replace(
        check,
        name=f"{check.name}, rounded",
        value=round(100 * (after / before - 1), 3) if before else check.value,
        caveat="It passes only with both areas rounded to 1000 km², and the change to 0.001 %.",
    )
    if check.verdict == "pass" or rounded.verdict != "pass":
        return [check]
    reason = "It misses by less than the rounding of the published areas to 1000 km²."
    return [replace(check, binding=False, caveat=reason), rounded]
