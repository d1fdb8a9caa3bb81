"""What the plots share: their look, the names in them, and their way into a PNG file."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import style
from matplotlib.figure import Figure

from scf.exports.text import one_line
from scf.tasks.comparison.output.ownership import MARK
from scf.tasks.comparison.output.table import row_name
from scf.tasks.comparison.record import Deviation
from scf.tasks.comparison.request import FITS

DENSITY_UNIT = "e/bohr³"

_COLOURS = dict(
    zip(FITS, ("#d55e00", "#0072b2", "#cc79a7", "#009e73", "#e69f00", "#000000"), strict=True)
)
_LONGEST_NAME = 40
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@contextmanager
def plain_style() -> Iterator[None]:
    """Matplotlib's defaults, whatever the user's settings, and no warning for a missing glyph."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def as_png(figure: Figure) -> bytes:
    """The figure's picture, marked as ours."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": MARK})
    return buffer.getvalue()


def caption(number: int, row: Deviation) -> str:
    """A row's number in the table and its name, shortened, and safe from being read as mathtext."""
    name = one_line(row_name(row))
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME // 2]}…{name[1 - _LONGEST_NAME // 2 :]}"
    return f"{number}: " + name.replace("$", r"\$")


def colour_of(fit: str) -> str:
    """A fit has the same colour in every plot."""
    return _COLOURS.get(fit, "#0072b2")
