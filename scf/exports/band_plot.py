"""The picture of a band structure, beside its density of states."""

from __future__ import annotations

import itertools
from os import PathLike
from typing import Any

import numpy as np

from scf.exports.plots import figure_at
from scf.units import EV_PER_HARTREE

_SPINS = ("#0072b2", "-", "spin up"), ("#d55e00", "--", "spin down")
_ELEMENTS = "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2"
_DEEPEST, _HIGHEST = -16.0, 7.0  # eV: bands that reach above the first, up to the second


def write_bands(path: str | PathLike[str], bands: Any) -> None:
    """For a `Bands`. Energies count from the top of the valence bands, or a metal's Fermi level."""
    edges = bands.edges
    zero = edges.valence if edges else bands.result.fermi_level
    levels = EV_PER_HARTREE * (bands.band_energies - zero)
    lowest = levels.min(axis=1)[levels.max(axis=1) > _DEEPEST].min(initial=0.0)
    window = lowest - 1.0, EV_PER_HARTREE * (bands.band_gap or 0.0) + _HIGHEST
    with figure_at(path, (6.4, 4.2), dpi=250) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3.4, 1])
        _draw_bands(left, bands, levels)
        _draw_states(right, bands.dos, EV_PER_HARTREE * (bands.dos_energies - zero), window)
        left.set(ylim=window, ylabel=f"$E - E_\\mathrm{{{'v' if edges else 'F'}}}$ / eV")
        for axes in left, right:
            axes.grid(False)
            axes.axhline(0, color="0.4", linewidth=0.6, linestyle=":")
            axes.tick_params(direction="in")
        if edges:
            gap, at = EV_PER_HARTREE * bands.band_gap, [edges.valence_at, edges.conduction_at]
            left.axhspan(0, gap, color="0.93", zorder=0)
            left.plot(bands.distances[at], [0, gap], "o", color="black", ms=3.5, clip_on=False)
            kind = "direct" if bands.is_direct else "indirect"
            left.set_title(f"{kind} gap {gap:.2f} eV", loc="right", fontsize="medium")
        title = f"{_formula(bands.result.mol.elements)}, {bands.result.settings.xc.upper()}"
        left.set_title(title, loc="left", fontsize="medium", parse_math=False)


def _draw_bands(axes: Any, bands: Any, levels: Any) -> None:
    jumps = np.flatnonzero(np.diff(bands.distances) == 0) + 1
    distances = np.insert(bands.distances, jumps, np.nan)
    for of_spin, (colour, style, name) in zip(levels, _SPINS, strict=False):
        broken = np.insert(of_spin, jumps, np.nan, axis=0)
        axes.plot(distances, broken, style, color=colour, linewidth=1.1)[0].set_label(name)
    corners = itertools.groupby(bands.ticks, key=lambda tick: tick[0])
    names = {at: "|".join(dict.fromkeys(letter for _, letter in same)) for at, same in corners}
    axes.set_xticks(list(names), [name.replace("G", "Γ") for name in names.values()])
    axes.vlines(list(names), 0, 1, "0.6", linewidth=0.5, transform=axes.get_xaxis_transform())
    axes.set(xlim=(0, bands.distances[-1]))
    if len(levels) == 2:
        axes.legend(loc="lower right", fontsize="small", framealpha=1)


def _draw_states(
    axes: Any, dos: dict[str, Any], energies: Any, window: tuple[float, float]
) -> None:
    """The second spin goes to the left."""
    shown = (energies > window[0]) & (energies < window[1])
    signs = np.array([1, -1])[: len(next(iter(dos.values()))), None] / EV_PER_HARTREE
    parts = {name: signs * values[:, shown] for name, values in dos.items()}
    total = np.sum(list(parts.values()), axis=0)
    for spin, values in enumerate(total):
        name = ("total" if len(parts) > 1 else next(iter(parts))) * (not spin)
        axes.fill_betweenx(energies[shown], values, color="0.8", linewidth=0, label=name)
        axes.plot(values, energies[shown], color="0.3", linewidth=0.5)
    for (name, values), colour in zip(parts.items(), itertools.cycle(_ELEMENTS)):
        if len(parts) > 1:
            axes.plot(values.T, energies[shown], color=colour, linewidth=0.9)[0].set_label(name)
    widest = 1.1 * min(abs(total).max(), 2 * np.quantile(abs(total), 0.98)) or 1.0
    axes.set(xlim=(-widest * (len(total) == 2), widest), xlabel="states / (eV cell)")
    tight = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.8, "borderaxespad": 0}
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    axes.legend(fontsize="small", frameon=False, **above, **tight)


def _formula(elements: list[str]) -> str:
    from ase.formula import Formula

    from integrals.library.elements import element_of

    return str(Formula.from_list(list(map(element_of, elements))).reduce()[0])
