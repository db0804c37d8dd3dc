"""The study of Cuzzone et al. (2018), beside its Tables I and II."""

import math

import numpy as np
import pytest

from cryofem.experiments.domes.cuzzone_published import (
    QUANTITIES,
    REFERENCE,
    TABLE_I,
    TABLE_II,
    VOLUME,
)
from cryofem.experiments.domes.study_checks import comparison, fewest_levels, study_checks
from support.cases import run


def test_table_2_follows_from_table_1_but_for_two_misprints():
    differing = [
        (element, quantity)
        for element, row in TABLE_II.items()
        for quantity in QUANTITIES
        if abs(abs(quantity.percent(TABLE_I[element], TABLE_I[REFERENCE])) - row[quantity.key])
        > 0.0051
    ]
    assert differing == [((2, 9), VOLUME), ((2, 10), VOLUME)]


def test_the_fewest_levels_are_those_that_the_paper_names():
    volumes = {element: row[VOLUME.key] for element, row in TABLE_II.items()}
    assert [fewest_levels(volumes, degree) for degree in (1, 2, 3)] == [10, 5, 4]
    assert fewest_levels({(1, 3): 0.5, (1, 4): -1.5, (1, 5): 0.9}, 1) == 5
    assert math.isnan(fewest_levels({(1, 3): 0.5, (1, 4): 1.5}, 1))


@pytest.mark.parametrize(("quantity", "change"), list(zip(QUANTITIES, (3e4, 1.1, 45), strict=True)))
def test_a_dome_that_strays_from_table_1_fails(quantity, change):
    members = {element: TABLE_I[element] for element in (REFERENCE, (2, 7))}
    assert [check.verdict for check in study_checks(members, binding=True)] == ["pass"] * 6
    members[2, 7] = members[2, 7] | {quantity.key: members[2, 7][quantity.key] + change}
    (failed,) = (check for check in study_checks(members, binding=True) if check.verdict != "pass")
    assert failed.verdict == "fail"
    assert failed.name.startswith(f"{quantity.words}, 7 levels of P2")


def test_another_reference_is_not_set_beside_the_papers_differences():
    members = {element: TABLE_I[element] for element in ((1, 10), (2, 7))}
    assert study_checks(members, binding=False) == []
    assert math.isnan(comparison((2, 7), members)["paper_volume_error_percent"])


@pytest.mark.mpi
@pytest.mark.slow
def test_the_study_in_small(shared_tmp_path):
    small = "resolution=150km", "duration=1kyr", "degrees=[2]", "levels=[5]", "relaxation=0"
    checks = run(shared_tmp_path, "dome-study", *small).checks
    assert [check.binding for check in checks] == [False] * 7
    _, row = np.genfromtxt(shared_tmp_path / "study.csv", delimiter=",", names=True)
    assert row["paper_divide_basal_temperature_error_K"] == pytest.approx(253.717 - 254.723)
    assert row["paper_divide_thickness_table_2_percent"] == 0.5
    assert row["volume_table_2_percent"] == abs(row["volume_error_percent"])
    figures = {path.stem for path in shared_tmp_path.glob("*.png")}
    assert figures == {"report", "volume", "profiles"}


@pytest.mark.verify
def test_every_dome_of_the_paper(tmp_path):
    checks = run(tmp_path, "dome-study", "relaxation=0").checks
    assert len(checks) == 2 + 3 + 3 * 24 + 3 * 3
    assert [
        check for check in checks if check.verdict != ("pass" if check.binding else "outside")
    ] == []
