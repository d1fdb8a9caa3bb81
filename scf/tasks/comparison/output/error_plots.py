"""Plots of the errors against the size of the auxiliary set, and against the distance in a pair."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from integrals.basis import BOHR_IN_ANGSTROM
from scf.tasks.comparison.output import figures
from scf.tasks.comparison.record import Deviation

_MEASURES = {
    "l1_norm": "∫|δρ| / e",
    "l2_norm": "L2 norm of δρ / (e/bohr$^{3/2}$)",
    "self_energy": "(δρ|δρ) / hartree",
}
_MARKERS = "o", "s", "^", "D", "v", "P"
_ROOM_FOR_LABELS = 30  # the factor by which an axis reaches beyond the longest bar
_LABEL_WIDTH = 0.07  # of the axis


def size_figure(rows: Sequence[Deviation]) -> Figure:
    """Three measures of δρ, with a line for each fit through its sets, or bars for one set."""
    if len({row.n_functions for row in rows}) == 1:
        return _bars(rows)
    figure = Figure(figsize=(10, 3.6))
    panels = figure.subplots(1, len(_MEASURES))
    for panel, (key, label) in zip(panels, _MEASURES.items(), strict=True):
        for fit, marker in zip(dict.fromkeys(row.fit for row in rows), itertools.cycle(_MARKERS)):
            curve = sorted((row.n_functions, getattr(row, key)) for row in rows if row.fit == fit)
            look = {"color": figures.colour_of(fit), "marker": marker, "fillstyle": "none"}
            panel.plot(*np.transpose(curve), label=fit, **look)
        panel.set(xlabel="number of auxiliary functions", ylabel=label)
        _whole_decades(panel, [getattr(row, key) for row in rows])
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _bars(rows: Sequence[Deviation]) -> Figure:
    figure = Figure(figsize=(10, 1.1 + 0.4 * len(rows)))
    figure.suptitle(f"With {rows[0].n_functions} auxiliary functions")
    panels = figure.subplots(1, len(_MEASURES), sharey=True)
    names = [figures.caption(number, row) for number, row in enumerate(rows, 1)]
    for panel, (key, label) in zip(panels, _MEASURES.items(), strict=True):
        values = np.array([getattr(row, key) for row in rows])
        bars = panel.barh(names, values, color=[figures.colour_of(row.fit) for row in rows])
        panel.bar_label(bars, [f"{value:.1e}" for value in values], padding=3)
        if (shown := values[values > 0]).size:
            panel.set(xscale="log", xlim=(shown.min() / 3, shown.max() * _ROOM_FOR_LABELS))
            panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.set_xlabel(label)
    panels[0].invert_yaxis()
    return figure


def pair_figure(rows: Sequence[Deviation], labels: Sequence[str]) -> Figure:
    """A point for each atom pair of each local fit. The worst at each distance is named."""
    figure = Figure(figsize=(10, 4.2))
    panel, sets = figure.subplots(), list(dict.fromkeys(row.aux for row in rows))
    for number, row in enumerate(rows, 1):
        if row.pairs:
            panel.plot(
                [pair.distance * BOHR_IN_ANGSTROM for pair in row.pairs],
                [pair.self_energy for pair in row.pairs],
                _MARKERS[sets.index(row.aux) % len(_MARKERS)],
                color=figures.colour_of(row.fit),
                fillstyle="none",
                markersize=8 if row.fit == "local-whole" else 4.5,  # the two often coincide
                label=figures.caption(number, row),
            )
    farthest = max(1.0, *(pair.distance * BOHR_IN_ANGSTROM for row in rows for pair in row.pairs))
    named: list[float] = []
    for pair in sorted((pair for row in rows for pair in row.pairs), key=lambda p: -p.self_energy):
        distance = pair.distance * BOHR_IN_ANGSTROM
        if pair.self_energy > 0 and all(abs(distance - x) > _LABEL_WIDTH * farthest for x in named):
            named.append(distance)
            name = "–".join(labels[atom] for atom in dict.fromkeys(pair.atoms))
            place = distance, pair.self_energy
            panel.annotate(name, place, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    panel.set_xlim(-0.04 * farthest, 1.04 * farthest)
    panel.set(xlabel="distance between the atoms / Å", ylabel="(δρ|δρ) of the pair / hartree")
    _whole_decades(panel, [pair.self_energy for row in rows for pair in row.pairs])
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _whole_decades(panel: Any, values: Sequence[float]) -> None:
    """A logarithmic axis between powers of ten, which leaves out errors of exactly zero."""
    powers = np.log10([value for value in values if value > 0])
    if powers.size:
        room = 0.05 + 0.05 * np.ptp(powers)
        panel.set_yscale("log", nonpositive="mask")
        panel.set_ylim(10 ** np.floor(powers.min() - room), 10 ** np.ceil(powers.max() + room))
        panel.tick_params(axis="y", which="minor", labelleft=False)
    panel.grid(color="0.92")
