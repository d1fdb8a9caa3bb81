"""The report's page: one HTML file that holds its own pictures and runs no script."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scf.exports.text import one_line
from scf.tasks.comparison.output.ownership import MARK
from scf.tasks.comparison.output.table import filled_columns, pair_cells, row_name
from scf.tasks.comparison.record import Findings

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
       max-width: 1280px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.5em } h2 { font-size: 1.15em; margin-top: 2em } p { max-width: 62em }
img { max-width: 100% }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 12.5px; font-variant-numeric: tabular-nums }
th, td { padding: .3em .5em; border-bottom: 1px solid #ddd; text-align: right }
th { vertical-align: bottom } td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; white-space: normal; min-width: 15em;
                                 overflow-wrap: anywhere }
small { font-weight: normal; color: #555 }
.skipped { border-left: 4px solid #d55e00; padding-left: .6em }
"""
_DEFINITIONS = (
    "The residual is δρ = ρ − ρ̃, and an error is the value from ρ̃ less that from ρ. The L1 norm "
    "is ∫|δρ| and the self-energy is (δρ|δρ). The plain Hartree energy is ½(ρ̃|ρ̃), and the robust "
    "one is (ρ|ρ̃) − ½(ρ̃|ρ̃)."
)


class Picture(NamedTuple):
    """A plot with its file's name, its heading and the sentence that explains it."""

    file: str
    heading: str
    explanation: str
    png: bytes


def page(
    comparison: Findings, title: str, pictures: Sequence[Picture], cubes: dict[str, str]
) -> str:
    """The whole page. `cubes` says what each cube file holds."""
    parts = [
        "<!DOCTYPE html>",
        f'<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="{MARK}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        _element("title", title or "Comparison of densities"),
        f"<style>{_STYLE}</style></head><body>",
        _element("h1", "Comparison of densities"),
        _element("p", title) if title else "",
        _element("p", _introduction(comparison)),
        *(f'<p class="skipped">{_escaped(line)}</p>' for line in comparison.skipped),
        _main_table(comparison),
        *map(_picture, pictures),
        _worst_pairs(comparison),
    ]
    if cubes:
        parts += [
            _element("h2", "Cube files"),
            _table([("file", ""), ("density", "")], cubes.items()),
        ]
    return "\n".join([*filter(None, parts), "</body></html>", ""])


def _escaped(text: str) -> str:
    return html.escape(one_line(text))


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{_escaped(text)}</{tag}>"


def _introduction(comparison: Findings) -> str:
    facts = comparison.summary()
    of_results = any(row.aux is None for row in comparison.rows)
    first, second = ("first result's", "second's") if of_results else ("true", "fitted one")
    return (
        f"ρ is the {first} density, with {facts['n_electrons']:.6g} electrons in "
        f"{facts['n_basis']} orbital functions, and ρ̃ is the {second}. {_DEFINITIONS} "
        f"Exchange and correlation (xc) are those of {facts['xc']}, on grid {facts['grid']}."
    )


def _table(headings: Iterable[tuple[str, str]], lines: Iterable[Sequence[str]]) -> str:
    """`headings` are names with their units."""
    head = "".join(
        f"<th>{_escaped(name)}<br>{_element('small', unit)}&nbsp;</th>" for name, unit in headings
    )
    body = "\n".join(f"<tr>{''.join(_element('td', cell) for cell in line)}</tr>" for line in lines)
    return f'<div class="wide"><table>\n<tr>{head}</tr>\n{body}\n</table></div>'


def _main_table(comparison: Findings) -> str:
    columns = filled_columns(comparison.rows)
    lines = [
        [f"{number}: {row_name(row)}", *(column.cell(row) for column in columns)]
        for number, row in enumerate(comparison.rows, 1)
    ]
    headings = [("ρ̃", ""), *((column.name, column.unit) for column in columns)]
    return _table(headings, lines) if lines else ""


def _worst_pairs(comparison: Findings) -> str:
    listed = zip(comparison.rows, comparison.summary()["rows"], strict=True)
    lines = [
        [
            f"{number}: {row_name(row)}",
            *("{} ({} Å): {}".format(*pair_cells(pair)) for pair in plain["worst_pairs"]),
        ]
        for number, (row, plain) in enumerate(listed, 1)
        if row.pairs
    ]
    if not lines:
        return ""
    ranks = [(f"pair {rank}", "hartree") for rank in range(1, max(map(len, lines)))]
    return _element("h2", "The pairs that fit worst") + _table([("fit", ""), *ranks], lines)


def _picture(picture: Picture) -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    text = _element("h2", picture.heading) + _element("p", picture.explanation)
    return f'{text}\n<img alt="{_escaped(picture.heading)}" src="{source}">'
