"""The records of a glacier's climate through time, and its catchment."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.glacier.climate.catchment import Catchment, read_catchment
    from cryofem.files.reading.glacier.climate.records import ClimateRecords
    from cryofem.files.reading.glacier.climate.years import constant, may_have_seasons, year_from
else:
    __getattr__ = on_first_use(__name__)
