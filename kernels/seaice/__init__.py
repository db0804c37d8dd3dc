"""Sea-ice kernels, vectorised along the rows of a structured grid."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.kernels.seaice import layout
    from cryofem.kernels.seaice.mevp import Mevp, require_compilable
    from cryofem.kernels.seaice.problem import MevpProblem
    from cryofem.kernels.seaice.transport import Bounds, Transport
else:
    __getattr__ = on_first_use(__name__)
