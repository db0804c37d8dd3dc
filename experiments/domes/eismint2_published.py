"""The ranges of the EISMINT2 participants (Payne et al. 2000)."""

from cryofem.experiments.framework.cases import Check
from cryofem.experiments.framework.recording import Row

_SOURCE = "Payne et al. (2000)"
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
        return [
            Check(name, last[name], span, _SOURCE, 0, binding)
            for name, span in ranges
            if name in last
        ]
    if experiment not in _CHANGES:
        return []
    binding &= all(check.verdict == "pass" for check in eismint2_checks("A", first, first, False))
    # The published changes are those of areas rounded to 1000 km²: -10.184 % is 1031 to 926.
    first, last = (row | {"area_km2": round(row["area_km2"], -3)} for row in (first, last))
    checks = []
    for name, span in zip(_QUANTITIES, _CHANGES[experiment], strict=True):
        if first.get(name):
            change = last[name] - first[name]
            unit, scale = ("K", 1) if name == _TEMPERATURE else ("%", 100 / first[name])
            value = round(change * scale, 3)  # as published
            checks.append(Check(f"change of {name} ({unit})", value, span, _SOURCE, 0, binding))
    return checks
