"""What every layer needs: errors, the year, array types, snapshots and MPI calls."""

from typing import TYPE_CHECKING

from cryofem.base.offering import on_first_use

if TYPE_CHECKING:
    from cryofem.base.arrays import BoolArray, FloatArray, IntArray
    from cryofem.base.collector import without_collection
    from cryofem.base.errors import InputError, SolverError
    from cryofem.base.failure import end_all_ranks_on_uncaught_errors, report_failure
    from cryofem.base.fronts import Front, behind
    from cryofem.base.meeting import Adjourned, Meeting
    from cryofem.base.offering import offers, on_first_use
    from cryofem.base.parallel import is_shared, on_root, together
    from cryofem.base.snapshot import Date, Field, Snapshot
    from cryofem.base.threads import default_to_one_thread
    from cryofem.base.year import SECONDS_PER_YEAR
else:
    __getattr__ = on_first_use(__name__)
