"""The classes in the examples."""

import runpy

from support import REPOSITORY

FOLDER = REPOSITORY / "examples"
Rebound = runpy.run_path(str(FOLDER / "rebound.py"))["Rebound"]
ThinFrontsCalve = runpy.run_path(str(FOLDER / "calving_rule.py"))["ThinFrontsCalve"]
SoftInShear = runpy.run_path(str(FOLDER / "own_stress_balance.py"))["SoftInShear"]
