"""The grammar of units: `Pa^-3 yr^-1`, `Pa-3 s-1`, `W/(m K)`, `m^(1/3)`, `kg m⁻³`.

Pint's parser lacks the CF spelling, drops commas and evaluates arithmetic.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

from cryofem.base import InputError

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\N{MINUS SIGN}", "0123456789--")
_SYMBOLS = {"°": "deg", "%": "percent", " per ": "/"}
_EQUIVALENT = r"[ _.-]*eq(\.|uiv(\.|alent)?)?"
_EQUIVALENTS = {
    "water_equivalent": rf"w\.?\s?e\.?(q\.?)?|(water|w\.?){_EQUIVALENT}|(of )?water",
    "ice_equivalent": rf"i\.?\s?e\.?(q\.?)?|(ice|i\.?){_EQUIVALENT}|(of )?ice",
}
_ABOVE_SEA_LEVEL = re.compile(
    r"(?i)(?<=[mt\s.])\(?(a\.?\s?(m\.?\s?)?s\.?\s?l\.?|above (mean )?sea[ -]level)\)?\s*$"
)
_SPELLINGS = {
    "degC": r"(?i:(\bdeg(ree)?s?\.?|[°º])[ _]?c(elsius|entigrade)?\b)|℃|^C$",
    "degF": r"(?i:(\bdeg(ree)?s?\.?|[°º])[ _]?f(ahrenheit)?\b)|℉|^F$",
    "K": r"(?i:(\bdeg(ree)?s?\.?|[°º])[ _]?k(elvin)?\b)",
    "US_survey_foot": r"(?i:\b(u\.?s\.?[ _-](survey[ _])?(foot|feet|ft)|ft[ _]?us|foot_us)\b)",
}
_CAPITALS = re.compile(r"\b([CKM]?M|FT|KG|S|HR?|D|DAYS?|A|YR?|YEAR)(?![A-Z])")
_RATIO = r"[-+]?\d+(?:\.\d+)?(?:/\d+(?:\.\d+)?)?"
_TOKEN = re.compile(
    rf"""[\s*·⋅.]*(?:
        (?P<divide>/) | (?P<open>\() | (?P<one>1)(?![\d.])
        | (?:(?P<name>[^\W\d]+) | (?P<close>\)))
          (?:(?:\s*(?:\^|\*\*)\s*)?(?P<power>{_RATIO})
             | \s*(?:\^|\*\*)\s*[({{]\s*(?P<bracketed>{_RATIO})\s*[)}}])?
    )""",
    re.VERBOSE,
)


def unit_powers(text: str) -> dict[str, float]:
    """The power of each name in `text`. A slash divides by the next name or bracket only."""
    groups: list[dict[str, float]] = [defaultdict(float)]
    signs = [1]
    for token in _tokens(text):
        if token["divide"] and signs[-1] == 1:
            signs[-1] = -1
        elif token["open"]:
            groups.append(defaultdict(float))
            signs.append(1)
        elif token["name"] or (token["close"] and len(groups) > 1 and signs.pop() == 1):
            factor = {token["name"]: 1.0} if token["name"] else groups.pop()
            power = _exponent(token["power"] or token["bracketed"] or "1", text)
            for name, inner_power in factor.items():
                groups[-1][name] += signs[-1] * power * inner_power
            signs[-1] = 1
        elif not (token["one"] and signs[-1] == 1):
            raise _unreadable(text)
    if signs != [1] or len(groups) > 1:
        raise _unreadable(text)
    return {name: power for name, power in groups[0].items() if power != 0}


def _tokens(text: str) -> Iterator[re.Match[str]]:
    plain = _ABOVE_SEA_LEVEL.sub("", text.translate(_SUPERSCRIPTS)).strip()
    plain = plain.removesuffix(".") if plain[-2:] in ("m.", "t.") else plain
    for name, spellings in _SPELLINGS.items():
        plain = re.sub(spellings, name, plain)
    if text.isupper():  # as in a table's header
        plain = _CAPITALS.sub(lambda match: match[0].lower(), plain)
    for symbol, name in _SYMBOLS.items():
        plain = plain.replace(symbol, name)
    for name, spellings in _EQUIVALENTS.items():
        plain = re.sub(rf"(?i)(?<=[m\s._])({spellings})(?![a-z_])", f" {name} ", plain)
        plain = plain.replace(f"_ {name}", f" {name}").strip()
    position = 0
    while position < len(plain):
        token = _TOKEN.match(plain, position)
        if token is None:
            raise _unreadable(text)
        position = token.end()
        yield token


def _exponent(ratio: str, text: str) -> float:
    numerator, _, denominator = ratio.partition("/")
    if float(denominator or 1) == 0 or len(ratio) > 50:
        raise _unreadable(text)
    power = float(numerator) / float(denominator or 1)
    thirds = round(3 * power) / 3
    return thirds if abs(power - thirds) < 5e-4 else power


def _unreadable(text: str) -> InputError:
    return InputError(f"cannot read the unit '{text}'; write it like 'm/yr' or 'Pa^-3 yr^-1'")
