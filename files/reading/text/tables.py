"""Tables of numbers, as programs, people and spreadsheets save them."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np

from cryofem.base import FloatArray, InputError
from cryofem.files.reading.text.decoding import blaming, read_lines

type _Line = tuple[int, str]

_COMMENT = re.compile(r"\s*(#(?!DIV/0|N/A|NAME\?|NUM!|REF!|VALUE!)|%|//|!)")
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_MEANT_AS_NUMBER = re.compile(r"[-+(]?\d[\d\s.,'’]*[-)]?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LABEL = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_USUAL_UNIT = re.compile(r"[(\[]?(k?m|m/(a|yr?)|°C|degC|K|-)[)\]]?")
_SAMPLED_LINES = 200


@dataclass(frozen=True)
class Table:
    """Columns of numbers.

    Attributes:
        names, units: From a header such as ``depth (m)``; empty where it gives none.
        values: Shape (rows, columns). NaN in empty cells, and in columns of words.
        lines: The line of each row in the file.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: FloatArray
    lines: tuple[int, ...]

    def find(self, pattern: str) -> int | None:
        """The first column whose name matches, in any case."""
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in self.names)
        return next((k for k, match in enumerate(matches) if match), None)

    def index(self, column: str | int) -> int:
        """Of the column with this name, or this number from 1."""
        text, count = str(column).strip(), len(self.names)
        if (found := self.find(re.escape(_name_and_unit(text)[0]))) is not None:
            return found
        if text.isdecimal() and 1 <= int(text) <= count:
            return int(text) - 1
        named = f": {', '.join(self.names)}" if any(self.names) else ", without a header"
        raise InputError(f"there is no column '{column}'; it has columns 1 to {count}{named}")

    def column(self, column: str | int) -> FloatArray:
        return self.values[:, self.index(column)]


def read_table(path: Path) -> Table:
    """Cells may be parted by commas, semicolons, tabs or spaces. Not collective.

    Titles, comments, a header, a row of units and empty rows may come with them.
    """
    lines = [(n, s) for n, s in enumerate(read_lines(path), 1) if s.strip(' \t\xa0,;|"')]
    body = [(n, s) for n, s in lines if not _COMMENT.match(s)]
    with blaming(path):
        sample = [text for _, text in body[:: max(1, len(body) // _SAMPLED_LINES)]]
        delimiter = _delimiter(sample)
        is_numeric = _numeric_columns([_split(text, delimiter) for text in sample])
        rows = list(dropwhile(lambda row: not _is_row(row[1], delimiter, is_numeric), body))
        if not rows:
            raise InputError("it holds no table of numbers")
        preamble = [text for n, text in lines if n < rows[0][0]]
        names, units = _header(preamble, delimiter, len(is_numeric))
        return Table(names, units, _values(rows, delimiter, is_numeric), tuple(n for n, _ in rows))


def _delimiter(sample: list[str]) -> str | None:
    """That which yields the most rows of several numbers; None for white space."""

    def score(delimiter: str | None) -> tuple[int, int]:
        rows = [_split(text, delimiter) for text in sample]
        counts = [(sum(map(_is_number, row)), len(row)) for row in rows if len(row) > 1]
        return sum(n == size for n, size in counts), sum(n for n, _ in counts)

    for mark in ";|\t":
        rows = [text for text in sample if mark in text]
        is_mixed = mark == "\t" and any(re.search(r"\d +[-+]?\d", text) for text in rows)
        if (
            2 * len(rows) > len(sample)
            and not is_mixed
            and any(t.strip().count(mark) for t in rows)
        ):
            return mark
    best = max([";", "\t", "|", ",", None], key=score)
    return best if any(score(best)) else None


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip("\"'") for cell in text.split()]
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_meant_as_number(cell: str) -> bool:
    return _is_number(cell) or _MEANT_AS_NUMBER.fullmatch(cell) is not None


def _numeric_columns(sample: list[list[str]]) -> list[bool]:
    """For each column of the usual row, whether it is meant to hold numbers."""
    rows = [row for row in sample if any(map(_is_meant_as_number, row))]
    if not rows:
        raise InputError("it holds no table of numbers")
    widths = Counter(map(len, reversed(rows)))
    width = widths.most_common(1)[0][0]
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    while not any(columns[-1]):
        columns.pop()
    return [
        any(map(_is_meant_as_number, c)) or all(x.lower() in _MISSING for x in c) for c in columns
    ]


def _is_row(text: str, delimiter: str | None, is_numeric: list[bool]) -> bool:
    """A title may hold a number, but it starts with a word."""
    row = _split(text, delimiter)
    cells = [cell for cell, numeric in zip(row, is_numeric, strict=False) if numeric]
    words = [c for c in cells if c.lower() not in _MISSING and not re.match(r"[-+.]?\d", c)]
    numbers = list(filter(_is_meant_as_number, cells))
    is_measured = len(row) == len(is_numeric) and not all(map(str.isdecimal, numbers))
    return bool(numbers) and (len(numbers) > len(words) or cells[0] not in words or is_measured)


def _header(
    preamble: list[str], delimiter: str | None, width: int
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    rows = []
    for text in preamble:
        bare = text.lstrip(" #%/!")
        if delimiter is None:
            cells = re.findall(r"[^\s(\[]*\s*[(\[][^)\]]*[)\]]|\S+", bare.replace('"', ""))
        else:
            cells = _split(bare, delimiter)
        if len(cells) >= width and all(cells[1:width]) and not any(cells[width:]):
            rows.append([cell.strip() for cell in cells[:width]])
    if len(rows) > 1 and any(map(_USUAL_UNIT.fullmatch, rows[-1])):
        return tuple(rows[-2]), tuple(cell.strip("()[]-") for cell in rows[-1])
    names, units = zip(*map(_name_and_unit, rows[-1] if rows else [""] * width), strict=True)
    return names, units


def _name_and_unit(label: str) -> tuple[str, str]:
    match = _LABEL.fullmatch(label) or re.fullmatch(r"(.+)_(k?m)", label)
    return (match[1], match[2]) if match else (label, "")


def _values(rows: list[_Line], delimiter: str | None, is_numeric: list[bool]) -> FloatArray:
    width = len(is_numeric)
    if delimiter != ";":
        with suppress(ValueError):  # a large table is usually plain
            plain = np.loadtxt([s for _, s in rows], delimiter=delimiter, ndmin=2)
            if plain.shape == (len(rows), width):
                return np.where(np.isfinite(plain), plain, np.nan)
    values, marked = np.full((len(rows), width), np.nan), []
    for row, (line, text) in enumerate(rows):
        cells = _split(text.partition(" #")[0], delimiter)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {line} has {len(cells)} cells where most have {width}, so this is not one "
                f"table of rows and columns: {text.strip()[:60]}"
            )
        for column in np.flatnonzero(is_numeric):
            values[row, column] = number_in(cells[column], line)
            marked += [(line, cells[column])] * ("," in cells[column] or "." in cells[column])
    _require_one_decimal_mark(marked, "," if delimiter == ";" else ".")
    return values


def number_in(cell: str, line: int) -> float:
    if cell.lower() in _MISSING:
        return np.nan
    if not _is_number(cell):
        raise InputError(f"line {line}: '{cell}' is not a plain number, like -1234.5")
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def _require_one_decimal_mark(cells: list[_Line], usual: str) -> None:
    unusual = [(line, cell) for line, cell in cells if usual not in cell]
    doubtful = [(line, cell) for line, cell in unusual if _MAYBE_THOUSANDS.fullmatch(cell)]
    if unusual and (len(unusual) < len(cells) or len(doubtful) == len(unusual)):
        line, cell = unusual[0]
        raise InputError(
            f"line {line}: '{cell}' may hold a decimal mark or a thousands separator; save the "
            "table with one kind of decimal mark and no thousands separators"
        )
