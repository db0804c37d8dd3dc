"""Typed settings with units, from TOML files and overrides."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.experiments.framework.settings.map_files import (
        TRUE_AREAS,
        AreaFile,
        ComponentFile,
        MapFile,
        OnEarth,
        OutlineFile,
        Projection,
        ShapeFile,
        without_settings,
    )
    from cryofem.experiments.framework.settings.plugins import (
        PROCESSES,
        Plugin,
        Plugins,
        create_processes,
        create_terms,
        plugins_in,
    )
    from cryofem.experiments.framework.settings.sections import (
        Options,
        Section,
        Unit,
        annotation_parts,
        as_table,
        plain_value,
        sections_of,
        unit_of,
    )
    from cryofem.experiments.framework.settings.timing import FRAMES, Checkpoints, Time, Years
    from cryofem.experiments.framework.settings.toml_files import (
        Override,
        as_toml,
        overrides_from,
        read_toml,
        resolve,
    )
else:
    __getattr__ = on_first_use(__name__)
