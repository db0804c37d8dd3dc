"""The sea-ice cases."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.sea_ice.running import record_drift
else:
    __getattr__ = on_first_use(__name__)
