"""What a user gives for a glacier or for sea ice, as plain values, and how messages name it."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.inputs.arguments import (
        checked_area,
        checked_file,
        checked_map,
        checked_number,
        checked_pairs,
        checked_positive,
        checked_projection,
        require_choice,
        require_flags,
        require_kind,
    )
    from cryofem.files.reading.inputs.glacier import (
        BELOW_ANY_BED,
        ERROR_INPUTS,
        FASTEST_ICE,
        GEOMETRY_INPUTS,
        MASS_BALANCE_INPUTS,
        SERIES_INPUTS,
        SPEED_INPUTS,
        GlacierInputs,
        Sea,
        require_matching_errors,
    )
    from cryofem.files.reading.inputs.input_file import File, InputFile
    from cryofem.files.reading.inputs.naming import Spelling
    from cryofem.files.reading.inputs.sea_ice import WIND_AND_OCEAN, SeaIceInputs, checked_date
else:
    __getattr__ = on_first_use(__name__)
