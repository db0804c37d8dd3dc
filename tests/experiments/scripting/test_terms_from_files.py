"""Terms that a setting names, and the reference path of a case."""

import pytest

import cryofem

TERMS = """
def thinning(thickness, v, measures, rate):
    return rate * v * measures.area

class Warming:
    def __init__(self, power):
        self.power = power

    def __call__(self, enthalpy, v, measures):
        return -self.power * v * measures.volume

def drag(u, v, measures):
    return 0.5 * u[0] * v[0] * measures.volume
"""
DOME = {"mesh.resolution": "150km", "time.step": 100, "time.duration": 200, "time.frames": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "terms.py").write_text(TERMS)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_run_with_terms_restarts_on_the_other_path():
    terms = {
        "mass.extra_terms": {"file": "terms.py", "name": "thinning", "arguments": {"rate": 0.1}},
        "thermal.extra_terms": {"file": "terms.py", "name": "Warming", "arguments": {"power": 1e4}},
    }
    plain, whole = cryofem.run("dome", DOME, "plain"), cryofem.run("dome", DOME | terms, "whole")
    assert whole["divide_thickness_m"] == pytest.approx(plain["divide_thickness_m"] - 20)
    assert whole["divide_basal_temperature_K"] > plain["divide_basal_temperature_K"]

    cryofem.run("dome", DOME | terms | {"time.duration": 100}, "parts")
    later = DOME | terms | {"solver.reference": True}
    parts = cryofem.run("dome", later, "parts", restart=True)
    for key in ("volume_km3", "extra_terms_km3", "divide_basal_temperature_K"):
        assert parts[key] == pytest.approx(whole[key], rel=1e-8)


def test_a_drag_slows_the_flow():
    flowline = {"experiment": "B", "mesh.resolution": "10km", "flow.model": "blatter-pattyn"}
    free = cryofem.run("ismip-hom", flowline, "free")
    held = cryofem.run("ismip-hom", flowline | {"flow.extra_terms": "terms.py:drag"}, "held")
    assert held["max_surface_speed_m_per_yr"] < 0.9 * free["max_surface_speed_m_per_yr"]


@pytest.mark.parametrize(
    ("case", "setting", "words"),
    [
        ("halfar", "flow.extra_terms", "sia solves no system"),
        ("halfar", "thermal.extra_terms", "needs a thermal.model"),
        ("ismip-hom", "mass.extra_terms", "does not go through time"),
        ("halfar", "mass.extra_terms", "thinning.*missing a required argument: 'rate'"),
    ],
)
def test_a_term_without_effect_is_refused(case, setting, words):
    with pytest.raises(cryofem.InputError, match=words):
        cryofem.run(case, {setting: "terms.py:thinning"}, "refused")
