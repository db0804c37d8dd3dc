"""Text files and tables, however they were saved."""

from typing import TYPE_CHECKING

from cryofem.base import on_first_use

if TYPE_CHECKING:
    from cryofem.files.reading.text.decoding import (
        MARKED_ENCODINGS,
        blaming,
        each_line,
        read_lines,
        require_file,
        text_of,
    )
    from cryofem.files.reading.text.tables import Table, number_in, read_table
else:
    __getattr__ = on_first_use(__name__)
