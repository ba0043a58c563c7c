"""A LaTeX ``tabular`` for a paper. It needs no package, and is the one format that rounds."""

import json
import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from typing import IO, Any, NamedTuple

from trap_core import display
from trap_core.archive.results import Heading, Results

#: What each table shows unless columns are chosen.
PAPER_COLUMNS = {
    "candidates": "designation kind time freq peak_flux peak_flux_err evidence significance score flags verdict note",
    "sources": "designation ra dec gal_l gal_b freq weighted_int_flux v eta spectral_index spectral_index_err",
    "lightcurves": "source_id time freq stokes kind peak_flux peak_flux_err int_flux int_flux_err",
    "measurements": "image_id kind ra dec ra_err dec_err peak_flux peak_flux_err int_flux int_flux_err",
    "images": "image_id time duration freq stokes ra dec beam_major beam_minor rms status",
}
_TITLES = {
    **{"ra": "RA", "dec": "Dec", "ra_err": "RA error", "dec_err": "Dec error", "gal_l": "$l$", "gal_b": "$b$"},
    **{"freq": "$\\nu$", "v": "$V$", "eta": "$\\eta$", "spectral_index": "$\\alpha$", "evidence": "Change"},
    **{"peak_flux": "$S_\\mathrm{peak}$", "int_flux": "$S_\\mathrm{int}$", "weighted_int_flux": "$\\bar{S}$"},
    **{"source_id": "Source", "image_id": "Image", "significance": "Signif.", "rms": "rms"},
}
#: For each unit of the exports, the one that is printed and the factor to it.
_UNITS = {"Jy": ("mJy", 1e3), "Jy/beam": ("mJy\\,beam$^{-1}$", 1e3), "Hz": ("MHz", 1e-6)}
_SPECIAL = {
    **{each: f"\\{each}" for each in "#$%&_{}"},
    **{"\\": "\\textbackslash{}", "^": "\\textasciicircum{}", "~": "\\textasciitilde{}", "|": "\\textbar{}"},
    **{"<": "\\textless{}", ">": "\\textgreater{}", "[": "{[}", "*": "{*}", "-": "{-}", "`": "{`}"},
    **{"°": "$^\\circ$", "±": "$\\pm$", "×": "$\\times$", "−": "$-$", "µ": "$\\mu$", "′": "$'$", "″": "$''$"},
    **{"≈": "$\\approx$", "≤": "$\\le$", "≥": "$\\ge$", "–": "{--}", "—": "{---}", "…": "\\dots{}"},
    **{"‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "ß": "\\ss{}", "ø": "\\o{}", "Ø": "\\O{}", "ł": "\\l{}"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"

Row = Mapping[str, Any]


class _Column(NamedTuple):
    alignment: str
    title: str
    unit: str
    cell: Callable[[Row], str]


def write(results: Results, file: IO[bytes]) -> None:
    names, columns = [heading.name for heading in results.headings], list(_columns(results))

    def line(cells: Iterator[str]) -> bytes:
        return f"{' & '.join(cells)} \\\\\n".encode()

    file.write(f"\\begin{{tabular}}{{{''.join(column.alignment for column in columns)}}}\n\\hline\n".encode())
    file.write(line(column.title for column in columns))
    file.write(line(column.unit and f"({column.unit})" for column in columns) + b"\\hline\n")
    for chunk in results.chunks:
        for row in (dict(zip(names, values, strict=True)) for values in chunk):
            file.write(line(column.cell(row) for column in columns))
    file.write(b"\\hline\n\\end{tabular}\n")


def _columns(results: Results) -> Iterator[_Column]:
    """An error shares the column of its value, but for those of positions, which have another unit."""
    names = {heading.name for heading in results.headings} - {"ra", "dec", "flux_scale"}
    for heading in results.headings:
        if not (heading.name.endswith("_err") and heading.name.removesuffix("_err") in names):
            yield _column(heading)


def _column(heading: Heading) -> _Column:
    name = heading.name
    title = _TITLES.get(name) or text(name.replace("_", " ").capitalize())
    unit, scale = _UNITS.get(heading.unit or "", (heading.unit or "", 1))

    def column(alignment: str, unit: str, cell: Callable[[Any, Row], str]) -> _Column:
        return _Column(alignment, title, unit, lambda row: "\\dots" if row[name] is None else cell(row[name], row))

    if name in ("ra", "dec"):
        spell = display.right_ascension if name == "ra" else display.declination
        return column("r", "J2000", lambda value, _: _signed(spell(value)))
    if name in ("gal_l", "gal_b"):
        return column("r", unit, lambda value, _: f"${value:.4f}$")
    if name == "evidence":
        return column("r", "mJy", _change)
    if name == "designation":
        return column("l", "", lambda value, _: _signed(value))
    if heading.kind is float:
        digits = 4 if unit == "MHz" else 3
        unit = "$\\sigma$" if name in ("significance", "score") else unit
        return column(
            "r", unit, lambda value, row: rounded(value * scale, (row.get(f"{name}_err") or 0) * scale, digits)
        )
    if heading.kind is datetime:
        return column("l", "UTC", lambda value, _: f"{value:%Y-%m-%d %H:%M:%S}")
    if heading.kind is str:
        alignment = "p{4cm}" if name in ("note", "reason") else "l"
        return column(alignment, "", lambda value, _: text(value.replace("|", ", ") if name == "flags" else value))
    return column("r", "", lambda value, _: ("yes" if value else "no") if heading.kind is bool else f"${value}$")


def _signed(position: str) -> str:
    return position.replace("-", "$-$").replace("+", "$+$")


def _change(evidence: str, row: Row) -> str:
    change, sigma = json.loads(evidence).get("change", 0) * 1e3, row.get("significance")
    return rounded(change, abs(change) / sigma if sigma else 0)


def rounded(value: float, error: float, digits: int = 3) -> str:
    """The error to two digits if it starts with less than 355, else to one (the Particle Data Group's rule).

    The value goes to the same place; with no error, to so many significant digits, but never short of its units.
    """
    if error > 0:
        power = math.floor(math.log10(error))
        places = (error / 10.0**power < 3.55) - power
    else:
        places = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9) if value else 0
    value_text, error_text = (f"{round(each, places) + 0.0:.{max(places, 0)}f}" for each in (value, error))
    return f"${value_text} \\pm {error_text}$" if error > 0 else f"${value_text}$"


def text(words: str) -> str:
    """Text that stays text. A character that plain LaTeX lacks is spelt like U+4E2D."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(words.split()))))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if " " <= character <= "~":
        return character
    if character in _GREEK:
        *_, letter = unicodedata.name(character).replace("LAMDA", "LAMBDA").split()
        return f"$\\{letter.capitalize() if character.isupper() else letter.lower()}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[U+{ord(character):04X}]}}"
