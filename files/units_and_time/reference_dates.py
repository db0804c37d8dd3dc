"""The date in units such as "hours since 2020-01-01 12"."""

import re

_DATE = re.compile(
    r"""(?: (?P<packed>\d{8}) (?:\s*T\s*|[\s_]*)
          | (?P<year>[-+]?\d+(?=-)|-\d+|\d{1,5}) (?:-(?P<month>\d\d?) (?:-(?P<day>\d\d?))?)?
            (?(day) (?:\s*T\s*|\s+|[_:]|-(?=\d\d?:)|(?=Z)|$) | (?=\s*(?:UTC)?$)) )
        (?: (?P<hour>\d\d?) (?::(?P<minute>\d\d?) (?::(?P<second>\d\d?(?:\.\d*)?))?)?
          | (?P<clock>\d{4}(?:\d\d(?:\.\d*)?)?) )?
        \s* (?:Z|UTC?|GMT|\(UTC\))?
        (?: (?:\s*(?P<sign>[-+])|\s(?=\d+:|0+$)) (?P<hours>\d\d??) (?::?(?P<minutes>\d\d))? )?""",
    re.VERBOSE | re.IGNORECASE,
)


def in_full(date: str) -> str:
    """In the one form that cftime reads whole: of any other it drops the rest without a word."""
    match = _DATE.fullmatch(date.strip())
    if match is None:
        raise ValueError("expected a date like '2000-01-01' or '2000-01-01 12:00:00 +01:00'")
    year, month, day = match.group("year", "month", "day")
    hour, minute, second = match.group("hour", "minute", "second")
    if packed := match["packed"]:
        year, month, day = packed[:4], packed[4:6], packed[6:]
    if clock := match["clock"]:
        hour, minute, second = clock[:2], clock[2:4], clock[4:]
    time = f"{hour or 0}:{minute or 0}:{(second or '0').rstrip('.')}"
    zone = f"{match['sign'] or '+'}{match['hours'] or 0:0>2}:{match['minutes'] or '00'}"
    return f"{year}-{month or 1}-{day or 1} {time} {zone}"
