"""What a case is and is given, and the cases by name."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.framework.cases.case import (
        CHECKPOINT,
        FIELDS,
        Case,
        Check,
        Failure,
        Interrupted,
        Outcome,
        PlaceAndTime,
        Run,
    )
    from cryofem.experiments.framework.cases.dating import DecimalYears, SecondsSince
    from cryofem.experiments.framework.cases.listing import describe
    from cryofem.experiments.framework.cases.memory import require_memory
    from cryofem.experiments.framework.cases.registry import CASES, DEFAULT_CASE, load_case
else:
    __getattr__ = on_first_use(__name__)
