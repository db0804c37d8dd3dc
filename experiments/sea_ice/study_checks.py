"""What the text of Richter et al. (2023) says of its figures, as checks.

The paper plots its values and prints none but the orders, so every limit is ours.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cryofem.experiments.framework.cases import Check
from cryofem.experiments.sea_ice.study_members import STABLE, UNSTABLE, Cyclone, Spaces, Turn

type Measures = Mapping[Cyclone, Mapping[str, float]]

PAPER = "Richter et al. (2023)"
ORDERS = 0.5, 2.0, 3.0
_ORDER_SLACK = 0.25  # half the way from the paper's orders of dG1 and dG2 to those of the theory
_FEATURES = {"lkf_count": "number", "lkf_length_km": "length"}
_MORE, _MUCH_MORE, _TWICE = (1.0, math.inf), (1.2, math.inf), (2.0, math.inf)
_LESS, _HARDLY, _SMOOTH = (0.0, 1.0), (0.0, 0.2), (0.0, 0.01)

_UNSETTLED = "The order depends on the detector's settings, which the paper does not give."
_SPURIOUS = "With 1 function the detector also traces the oscillations."


class _Statement(NamedTuple):
    figure: int
    name: str
    value: float
    limits: tuple[float, float]
    binding: bool = True
    caveat: str = ""

    def as_check(self, place: str, *, may_bind: bool = True) -> Check:
        return Check(
            f"{place}: {self.name}",
            self.value,
            self.limits,
            f"our reading of {PAPER} on Fig. {self.figure}",
            binding=self.binding and may_bind,
            kind="consistency",
            caveat=self.caveat,
        )


def cyclone_checks(measures: Measures, *, is_whole: bool) -> list[Check]:
    """Those whose members were run. They bind on the paper's meshes, after its two days."""
    checks = []
    for km in sorted({member.km for member in measures}, reverse=True):
        statements = [s for key in _FEATURES for s in _of_features(measures, km, key)]
        statements += _of_oscillations(measures, km)
        checks += [
            s.as_check(f"{km:g} km", may_bind=is_whole and km in (8, 4, 2)) for s in statements
        ]
    return checks


def turn_checks(errors: Mapping[Turn, float]) -> list[Check]:
    """Of the bump between the finest levels that were run, and of the ring."""
    checks = []
    for degree, published in enumerate(ORDERS):
        uniform, distorted = (orders(errors, degree, distorted=bent) for bent in (False, True))
        if uniform:
            level = max(uniform)
            is_early = level < 5 and degree > 0
            checks.append(
                Check(
                    f"bump, dG{degree}: order from level {level - 1} to {level}",
                    uniform[level],
                    (published, math.inf),
                    f"{PAPER}, Sect. 5.1.1",
                    _ORDER_SLACK,
                    level >= 4 and not is_early,
                    kind="published",
                    caveat="Below level 5 the order is still rising, as in neXtSIM-DG." * is_early,
                )
            )
        if level := max(uniform.keys() & distorted.keys(), default=0):
            growth = errors[Turn("bump", degree, level, True)] / errors[Turn("bump", degree, level)]
            loss = uniform[level] - distorted[level]
            statements = (
                _Statement(4, "error, distorted over uniform", growth, (1.0, 2.0)),
                _Statement(4, "order lost by distortion", loss, (-_ORDER_SLACK, _ORDER_SLACK)),
            )
            checks += [s.as_check(f"bump, dG{degree}, level {level}") for s in statements]
    for turn, error in errors.items():
        lower = turn._replace(degree=turn.degree - 1)
        if turn.experiment == "ring" and lower in errors:
            name = f"error of dG{turn.degree} over dG{lower.degree}"
            statement = _Statement(7, name, error / errors[lower], _LESS)
            checks.append(statement.as_check(f"ring, level {turn.level}"))
    return checks


def orders(errors: Mapping[Turn, float], degree: int, *, distorted: bool) -> dict[int, float]:
    """By level, the bump's order of convergence from the level before."""
    return {
        turn.level: math.log2(errors[coarser] / error)
        for turn, error in errors.items()
        if turn == Turn("bump", degree, turn.level, distorted)
        and (coarser := turn._replace(level=turn.level - 1)) in errors
    }


def _of_features(measures: Measures, km: float, key: str) -> Iterator[_Statement]:
    def values(*spaces: Spaces, km: float = km) -> list[float]:
        members = [Cyclone(each, km) for each in spaces]
        return [measures[m][key] for m in members] if set(members) <= measures.keys() else []

    what, low, high = _FEATURES[key], Spaces(1, 0), Spaces(2, 2)
    linear, quadratic = values(*STABLE[:3]), values(*STABLE[3:])
    if pair := values(high, low):
        yield _Statement(10, f"{what}, cG2/dG2 over cG1/dG0", _ratio(*pair), _MUCH_MORE)
    if len(pair := values(high, km=2 * km) + values(low)) == 2:
        yield _Statement(10, f"{what}, cG2/dG2 at {2 * km:g} km over cG1/dG0", _ratio(*pair), _MORE)
    if linear:
        share = _ratio(_spread(linear), sum(linear) / 3)
        yield _Statement(12, f"{what} with cG1, spread by tracer over mean", share, _HARDLY)
    if quadratic:
        lead = _ratio(quadratic[0], max(quadratic[1:]))
        name = f"{what} with cG2, dG0 over the greater of dG1 and dG2"
        yield _Statement(12, name, lead, _MORE, binding=False, caveat=_UNSETTLED)
    if linear and quadratic:
        spreads = _spread(linear), _spread(quadratic)
        yield _Statement(
            12, f"{what}, spread by tracer with cG1 over that with cG2", _ratio(*spreads), _LESS
        )
        share = _ratio(max(spreads), (sum(quadratic) - sum(linear)) / 3)
        yield _Statement(9, f"{what}, spread by tracer over gain by cG2", share, _LESS)
    if pair := values(UNSTABLE[0], Spaces(1, 1)):
        name = f"{what} with cG1, 1 stress function over 3"
        yield _Statement(13, name, _ratio(*pair), _MUCH_MORE, caveat=_SPURIOUS)


def _of_oscillations(measures: Measures, km: float) -> Iterator[_Statement]:
    here = {member.spaces: values for member, values in measures.items() if member.km == km}
    swing = {spaces: values["oscillation_m_per_s"] for spaces, values in here.items()}
    if shares := [_ratio(swing[s], here[s]["mean_speed_m_per_s"]) for s in STABLE if s in here]:
        name = f"oscillation over mean speed, worst of {len(shares)} stable pairs"
        yield _Statement(9, name, max(shares), _SMOOTH)
    for unstable in UNSTABLE:
        if {unstable, stable := unstable._replace(stress=None)} <= here.keys():
            name = f"oscillation with cG{stable.velocity}, unstable over stable stress"
            yield _Statement(13, name, _ratio(swing[unstable], swing[stable]), _TWICE)


def _spread(values: list[float]) -> float:
    return max(values) - min(values)


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.nan
