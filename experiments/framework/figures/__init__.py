"""Figures of a snapshot, and their colours."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.framework.figures.colours import (
        ColourScale,
        colour_scale,
        find_field,
        label,
    )
    from cryofem.experiments.framework.figures.drawing import (
        draw_field,
        draw_map,
        draw_profile,
        draw_section,
        draw_series,
        gather,
        map_size,
        save_figure,
    )
    from cryofem.experiments.framework.figures.pictures import plot
else:
    __getattr__ = on_first_use(__name__)
