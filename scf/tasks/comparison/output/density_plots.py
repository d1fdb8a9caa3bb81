"""Pictures of the residual δρ in space: on a plane, and along a line."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.figure import Figure

from integrals.arrays import Floats
from integrals.basis import BOHR_IN_ANGSTROM
from scf.tasks.comparison.densities import Density, MatrixDensity
from scf.tasks.comparison.output import figures
from scf.tasks.comparison.output.sections import Section
from scf.tasks.comparison.record import Deviation, atom_labels

_MARGIN = 3.0  # bohr beyond the atoms on a line
_PLANE_MARGIN = 4.5  # a tighter frame cuts the outer lobes, which hides a molecule's symmetry
_PLANE_POINTS = 281  # along the longer side
_LINE_POINTS = 1500
_DECADES = 4
_PANEL_INCHES = 3.1
_LABEL_ROOM = 0.27  # inches between two atoms that both get a label
_SMALLEST_SCALE = 1e-12
_CORE, _PROTON = 1.2, 0.15  # bohr: a core reaches the first over √Z, and a cusp the second


def plane_figure(
    true: MatrixDensity, densities: Sequence[Density], rows: Sequence[Deviation], plane: Section
) -> Figure:
    """One panel of δρ per row, on one colour scale that is symmetric about zero."""
    x, y = _plane_axes(plane, true.basis.centres)
    points = plane.points(np.stack(np.meshgrid(x, y), axis=-1))
    exact = true.at_points(points)
    residuals = [exact - density.at_points(points) for density in densities]
    # The spikes at the nuclei cover next to no area, and may run off the scale.
    top = _power_above(max(float(np.quantile(abs(residual), 0.995)) for residual in residuals))
    steps = 10.0 ** np.linspace(top - _DECADES, top, 2 * _DECADES + 1)
    levels = np.concatenate([-steps[::-1], steps])
    colours = colormaps["RdBu_r"](np.linspace(0, 1, len(levels) + 1))

    figure, panels, inches = _panels(rows, np.ptp(y) / np.ptp(x))
    for number, (panel, row, residual) in enumerate(zip(panels, rows, residuals, strict=True), 1):
        across, up = x * BOHR_IN_ANGSTROM, y * BOHR_IN_ANGSTROM
        filled = panel.contourf(across, up, residual, levels, colors=colours, extend="both")
        title = figures.caption(number, row)
        title = title.replace(", ", ",\n", 1) if len(title) > 32 else title
        panel.set(title=title, xlabel="x / Å", ylabel="y / Å", aspect="equal")
        _mark_atoms(panel, true, plane, inches / np.ptp(x))
    _add_colour_bar(figure, filled, panels, top)
    return figure


def line_figure(
    true: MatrixDensity, densities: Sequence[Density], rows: Sequence[Deviation], line: Section
) -> Figure:
    """The true density along a bond, above a panel of δρ for each row, scaled to the valence."""
    places = line.coordinates(true.basis.centres)[:, 0]
    ends = -_MARGIN, places[line.atoms[-1]] + _MARGIN
    met = np.flatnonzero(line.holds(true.basis.centres) & (places > ends[0]) & (places < ends[1]))
    x = np.union1d(np.linspace(*ends, _LINE_POINTS), places[met])
    points, along = line.points(x[:, None]), x * BOHR_IN_ANGSTROM
    exact = true.at_points(points)
    residuals = [exact - density.at_points(points) for density in densities]

    labels, numbers = atom_labels(true.basis.symbols), true.mol.atom_charges()[met]
    cores = np.where(numbers > 2, _CORE / np.maximum(numbers, 1) ** 0.5, _PROTON)
    is_valence = (abs(x[:, None] - places[met]) > cores).all(axis=1)
    figure = Figure(figsize=(10, 2.0 + 1.35 * len(rows)))
    upper, *lower = figure.subplots(1 + len(rows), sharex=True)
    upper.plot(along, exact, color="black", linewidth=1.2)
    upper.set(ylabel=f"ρ / ({figures.DENSITY_UNIT})", yscale="log" if exact.max() > 0 else "linear")
    upper.secondary_xaxis("top").set_xticks(places[met] * BOHR_IN_ANGSTROM, np.take(labels, met))
    for number, (panel, row, residual) in enumerate(zip(lower, rows, residuals, strict=True), 1):
        panel.plot(along, residual, linewidth=1.1, color=figures.colour_of(row.fit))
        top = 1.15 * max(abs(residual[is_valence]).max(), _SMALLEST_SCALE)
        panel.set(ylabel=f"δρ / ({figures.DENSITY_UNIT})", ylim=(-top, top))
        panel.yaxis.set_major_formatter("{x:.1e}")
        panel.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        panel.set_title(figures.caption(number, row), loc="left")
        panel.set_title(f"in the cores up to {abs(residual[~is_valence]).max():.1e}", loc="right")
    for panel, (place, core) in itertools.product(
        (upper, *lower), zip(places[met], cores, strict=True)
    ):
        panel.axvspan(
            *BOHR_IN_ANGSTROM * (place + core * np.array([-1, 1])), color="0.92", zorder=0
        )
    lower[-1].set(xlabel=f"distance from {labels[line.atoms[0]]} / Å", xlim=(along[0], along[-1]))
    return figure


def _power_above(value: float) -> int:
    return math.ceil(math.log10(max(value, _SMALLEST_SCALE)))


def _plane_axes(plane: Section, centres: Floats) -> list[Floats]:
    """The x and y of the pixels. A long molecule gets room above and below."""
    flat = plane.coordinates(centres)
    low, high = flat.min(axis=0) - _PLANE_MARGIN, flat.max(axis=0) + _PLANE_MARGIN
    sides = np.maximum(high - low, 0.5 * (high - low).max())
    counts = np.ceil(_PLANE_POINTS * sides / sides.max()).astype(int)
    return [
        middle + side * np.linspace(-0.5, 0.5, count)
        for middle, side, count in zip(0.5 * (low + high), sides, counts, strict=True)
    ]


def _panels(rows: Sequence[Deviation], shape: float) -> tuple[Figure, list[Any], float]:
    """A figure with a panel per row, and a panel's width. Each set starts a line where it can."""
    per_line = len({row.fit for row in rows})
    if per_line == 1 or len(rows) % per_line or len(rows) == per_line:
        per_line = 2 if len(rows) == 4 else min(len(rows), 3)
    lines, inches = -(-len(rows) // per_line), _PANEL_INCHES * (1.5 if len(rows) == 1 else 1)
    figure = Figure(
        figsize=(max(per_line * (inches + 0.6), 6.5), lines * (inches * shape + 0.9) + 0.7)
    )
    return figure, [figure.add_subplot(lines, per_line, i + 1) for i in range(len(rows))], inches


def _mark_atoms(panel: Any, true: MatrixDensity, plane: Section, inches_per_bohr: float) -> None:
    """Dots on the plane, named where there is room, and rings for the atoms off it."""
    flat, held = plane.coordinates(true.basis.centres), plane.holds(true.basis.centres)
    shown, labels = flat * BOHR_IN_ANGSTROM, atom_labels(true.basis.symbols)
    panel.scatter(*shown[~held].T, s=16, facecolors="none", edgecolors="0.2", linewidths=0.7)
    panel.scatter(*shown[held].T, s=14, color="black", edgecolors="white", linewidths=0.5)
    outline, named = [patheffects.withStroke(linewidth=2, foreground="white")], np.empty((0, 2))
    for atom in np.flatnonzero(held):
        if (np.linalg.norm(named - flat[atom], axis=1) * inches_per_bohr > _LABEL_ROOM).all():
            named = np.vstack([named, flat[atom]])
            panel.annotate(
                labels[atom],
                shown[atom],
                xytext=(0, 4),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                path_effects=outline,
            )


def _add_colour_bar(figure: Figure, filled: Any, panels: list[Any], top: int) -> None:
    length = min(1.0, 6.4 / figure.get_figwidth())
    bar = figure.colorbar(filled, ax=panels, location="bottom", shrink=length, aspect=45, pad=0.03)
    powers = range(top - _DECADES + 1, top + 1)
    ticks = {
        sign * 10.0**power: f"${sign * 10}^{{{power}}}$" for sign in (-1, 1) for power in powers
    }
    bar.set_ticks([0.0, *ticks], labels=["0", *ticks.values()], fontsize=8)
    bar.set_label(f"δρ / ({figures.DENSITY_UNIT})")
