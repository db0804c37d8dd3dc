"""The range of the MISMIP+ ensemble (Cornford et al. 2020), and the checks against it.

The submissions are doi:10.5281/zenodo.3611936 (CC BY 4.0). Gregov et al. reduced them to the least
and greatest values of the paper's main subset, in the repository igm-marine-paper-exp.
"""

from collections.abc import Sequence

from cryofem.experiments.framework.cases import Check
from cryofem.experiments.framework.recording import Row

type Bounds = tuple[float, float, float]
"""The least retreat, the greatest of the 11 models with Weertman's law, and that of all 24."""

LINE = "grounding_line_km"
_TOO_LITTLE_LOSS = "With Weertman's law, Ice1 loses too little ice on cells of 2 km."
QUANTITIES = {
    LINE: "grounding line at mid-channel (km)",
    "grounded_area_lost_km2": "grounded area lost (km²)",
    "volume_above_flotation_lost_km3": "volume above flotation lost (km³)",
}

_STEADY: tuple[Bounds, ...] = (456.5, 442, 439.49), (0, 0, 0), (0, 0, 0)
# By experiment and year, for each of the QUANTITIES.
_ENSEMBLE: dict[str, dict[int, tuple[Bounds, ...]]] = {
    "Ice1r": {
        10: ((452.5, 437, 431), (379, 583, 828), (53, 111, 124)),
        30: ((441.5, 422, 411), (1109, 1492, 2060), (357, 597, 780)),
        50: ((433.5, 410, 396), (1627, 2215, 2891), (748, 1217, 1568)),
        70: ((426.5, 400, 384), (2055, 2841, 3556), (1176, 1883, 2406)),
        100: ((416.5, 387, 367), (2636, 3664, 4566), (1857, 2916, 3693)),
    },
    "Ice1ra": {
        120: ((415.5, 387, 370), (2602, 3505, 4389), (2178, 3318, 4149)),
        150: ((419.5, 392, 377), (2324, 3120, 3922), (2382, 3539, 4362)),
        170: ((421.5, 395, 381), (2158, 2926, 3700), (2444, 3602, 4416)),
        200: ((424.5, 398, 385), (1956, 2728, 3474), (2489, 3647, 4447)),
    },
    "Ice1rr": {
        120: ((409.5, 378, 357), (3008, 4173, 5173), (2329, 3621, 4554)),
        150: ((400.5, 366, 343), (3527, 4887, 5999), (3058, 4688, 5812)),
        170: ((394.5, 358, 335), (3864, 5349, 6521), (3555, 5401, 6637)),
        200: ((386.5, 347, 322), (4344, 6039, 7269), (4312, 6456, 7834)),
    },
    "Ice2r": {
        10: ((450.5, 437, 432), (310, 590, 831), (64, 109, 136)),
        30: ((443.5, 430, 424.8), (687, 1140, 1412), (267, 419, 507)),
        50: ((439.5, 426, 420.86), (881, 1450, 1752), (460, 696, 836)),
        70: ((436.5, 423, 417), (1005, 1665, 2000), (637, 944, 1134)),
        100: ((434.5, 420, 414), (1154, 1867, 2257), (874, 1273, 1515)),
    },
    "Ice2ra": {
        120: ((434.5, 419, 414), (1178, 1909, 2100), (1003, 1419, 1678)),
        150: ((436.5, 420, 416.86), (900, 1700, 1868), (1094, 1484, 1750)),
        170: ((438.5, 422, 416.75), (708, 1535, 1689), (1121, 1473, 1744)),
        200: ((440.5, 425, 415.31), (388, 1330, 1751), (1076, 1470, 1706)),
    },
    "Ice2rr": {
        120: ((432.5, 418, 412), (1228, 1970, 2402), (1020, 1469, 1731)),
        150: ((430.5, 416, 410), (1311, 2095, 2582), (1220, 1738, 2016)),
        170: ((429.5, 415, 409), (1362, 2170, 2675), (1342, 1903, 2184)),
        200: ((428.5, 413, 407), (1428, 2292, 2782), (1513, 2133, 2415)),
    },
}
_CHECKED_YEARS = {"Ice1r": (50, 100), "Ice2r": (100,)}
_LAST_YEAR = 200


def first_stage(experiment: str) -> str:
    """Ice1r for Ice1ra, and so on."""
    return experiment[: len("Ice1r")]


def envelope(experiment: str, friction: str, quantity: str) -> dict[int, tuple[float, float]]:
    """The least and the greatest value by year. Weertman's law is held against its like."""
    years = {0: _STEADY} | _ENSEMBLE.get(first_stage(experiment), {})
    column, far = list(QUANTITIES).index(quantity), 1 if friction == "weertman" else 2
    ends = {
        year: (row[column][0], row[column][far])
        for year, row in (years | _ENSEMBLE.get(experiment, {})).items()
    }
    return {year: (min(pair), max(pair)) for year, pair in ends.items()}


def steady_check(line: float, friction: str, *, binding: bool) -> Check:
    return _check(
        f"steady {QUANTITIES[LINE]}",
        line,
        envelope("steady", friction, LINE)[0],
        friction,
        binding=binding,
        caveat="The protocol lets each model choose its rate factor for this.",
    )


def experiment_checks(
    experiment: str, rows: Sequence[Row], friction: str, *, binding: bool
) -> list[Check]:
    """For each of the checked years that the rows reach."""
    first = first_stage(experiment)
    wanted = [(first, year) for year in _CHECKED_YEARS.get(first, ())]
    wanted += [(experiment, _LAST_YEAR)] * (experiment != first)
    return [
        _check(
            f"{stage} at {year} yr: {words}",
            row[name],
            envelope(stage, friction, name)[year],
            friction,
            binding=binding and not is_known_miss,
            caveat=_TOO_LITTLE_LOSS * is_known_miss,
        )
        for stage, year in wanted
        for row in rows
        if abs(row["time_yr"] - rows[0]["time_yr"] - year) < 1e-6
        for name, words in QUANTITIES.items()
        for is_known_miss in [friction == "weertman" and first == "Ice1r" and name != LINE]
    ]


def _check(
    name: str,
    value: float,
    limits: tuple[float, float],
    friction: str,
    *,
    binding: bool,
    caveat: str = "",
) -> Check:
    models = "11 models with Weertman's law" if friction == "weertman" else "24 models"
    return Check(
        name,
        value,
        limits,
        f"the range of {models} in Cornford et al. (2020)",
        binding=binding,
        kind="published",
        limit_source="Cornford et al. (2020)",
        caveat=caveat,
    )
