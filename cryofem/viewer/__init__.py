"""The 3D view of a run."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.viewer.showing import view
else:
    __getattr__ = on_first_use(__name__)
