"""Pictures of spectra, paths and bands, in the format that the file's name has."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.machinery.atomic_write import write_atomically
from scf.errors import InputError, import_extra
from scf.exports.paths import check_writable
from scf.units import EV_PER_HARTREE, EV_TIMES_NM, KCAL_PER_HARTREE

_FORMATS = ".png", ".svg", ".pdf"
_LINE_WIDTH = 20.0  # cm⁻¹, at half height
_BAND_WIDTH = 0.4  # eV, at half height
_ABSORPTION, _DICHROISM = 28707.0, 1 / 22.96  # L/(mol cm): the areas of ε dE and Δε dE/E per unit
_COLOUR = "#0072b2"
_ABOVE = {"textcoords": "offset points", "ha": "center"}

_SPINS = ("#0072b2", "-", "spin up"), ("#d55e00", "--", "spin down")
_ELEMENTS = "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2"
_DEEPEST, _HIGHEST = -16.0, 7.0  # eV: bands that reach above the first, up to the second


def check_plot(path: str | PathLike[str]) -> None:
    """Raise `InputError` if no picture can be written at `path`."""
    import_extra("matplotlib", "plot")
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"the name of a plot must end in .png, .svg or .pdf, unlike {path}")
    check_writable(path)


def write_spectrum(path: str | PathLike[str], frequencies: Floats, intensities: Floats) -> None:
    """The real modes as sticks, under Lorentzians of the same height."""
    real = frequencies > 0
    axis = np.arange(0, max(4000, frequencies.max(initial=0) + 200), 1.0)
    lines = 1 / (1 + (2 * (axis[:, None] - frequencies[real]) / _LINE_WIDTH) ** 2)
    with _figure(path, 1) as (axes,):
        axes.plot(axis, lines @ intensities[real], color=_COLOUR, linewidth=1)
        axes.vlines(frequencies[real], 0, intensities[real], color="black", linewidth=0.8)
        axes.set(xlabel="harmonic wavenumber / cm⁻¹", ylabel="IR intensity / (km/mol)")
        axes.set(xlim=(axis[-1], 0), ylim=(0, None))
        if not real.all():
            listed = ", ".join(f"{-value:.0f}i" for value in frequencies[~real][:6])
            axes.set_title(f"not shown: {listed} cm⁻¹", loc="right", fontsize="medium")


def write_absorption(
    path: str | PathLike[str], energies: Floats, strengths: Floats, rotatory: Floats
) -> None:
    """The states as sticks, under Gaussians in energy. `rotatory` is in 1e-40 cgs."""
    shown = (levels := EV_PER_HARTREE * energies) > 0.05
    if not shown.any():
        raise InputError("no state lies above the ground state, so there is no spectrum to draw")
    levels, strengths, rotatory = levels[shown], strengths[shown], rotatory[shown]
    ends = max(levels[0] - 2 * _BAND_WIDTH, 0.7 * levels[0]), levels[-1] + 2 * _BAND_WIDTH
    axis, sigma = np.linspace(*ends, 1000), _BAND_WIDTH / np.sqrt(8 * np.log(2))
    bands = np.exp(-0.5 * ((axis[:, None] - levels) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    areas = _ABSORPTION * strengths, _DICHROISM * levels * rotatory
    labels, least = ("ε / (L mol⁻¹ cm⁻¹)", "Δε / (L mol⁻¹ cm⁻¹)"), (100.0, 0.5)
    with _figure(path, 2) as panels:
        for axes, area, label, floor, below in zip(
            panels, areas, labels, least, (0, 1), strict=True
        ):
            axes.plot(EV_TIMES_NM / axis, bands @ area, color=_COLOUR)
            heights = area * bands.max()
            axes.vlines(EV_TIMES_NM / levels, 0, heights, color="black", linewidth=0.8)
            axes.plot(EV_TIMES_NM / levels, heights, "o", color="black", ms=2, clip_on=False)
            axes.axvspan(EV_TIMES_NM / ends[1], EV_TIMES_NM / levels[-1], color="0.93", zorder=0)
            top = 1.1 * max(abs(bands @ area).max(), abs(heights).max(), floor)
            axes.set(ylabel=label, ylim=(-below * top, top))
        panels[1].set(
            xlabel="wavelength / nm (shaded: higher states would add to this)",
            xlim=EV_TIMES_NM / np.array(ends[::-1]),
        )
        both_ways = (lambda x: EV_TIMES_NM / np.maximum(x, 1e-9),) * 2
        panels[0].secondary_xaxis("top", functions=both_ways).set_xlabel("energy / eV")


def write_profile(path: str | PathLike[str], label: str, values: Floats, energies: Floats) -> None:
    """The energy along a scan, from its lowest point."""
    with _figure(path, 1) as (axes,):
        axes.plot(values, KCAL_PER_HARTREE * (energies - energies.min()), "o-", color=_COLOUR)
        axes.set(xlabel=label, ylabel="energy / (kcal/mol)")


def write_reaction_path(
    path: str | PathLike[str], distances: Floats, energies: Floats, ends: Sequence[float]
) -> None:
    """The energy along a path, from the lower of the two minima that lie beyond its ends."""
    with _figure(path, 1) as (axes,):
        heights, floors = (KCAL_PER_HARTREE * (np.array(e) - min(ends)) for e in (energies, ends))
        axes.plot(distances, heights, "o-", color=_COLOUR, ms=3)
        beyond = distances[[0, -1]] + 0.1 * np.ptp(distances) * np.array([-1, 1])
        for side, name in ((0, "end 1"), (-1, "end 2")):
            axes.plot([distances[side], beyond[side]], [heights[side], floors[side]], ":", c="0.4")
            axes.plot(beyond[side], floors[side], "s", color="black", ms=4)
            label = f"{name}\n{floors[side]:.1f}"
            axes.annotate(label, (beyond[side], floors[side]), (0, 6), **_ABOVE)
        axes.annotate(f"saddle {heights.max():.1f}", (0, heights.max()), (0, 6), **_ABOVE)
        axes.set(xlabel="reaction coordinate / (√Da bohr)", ylabel="energy / (kcal/mol)")
        axes.margins(x=0.06, y=0.14)


def write_progress(
    path: str | PathLike[str], energies: Sequence[float], forces: Sequence[float]
) -> None:
    """The energy, from the last step's, and the largest force of each step."""
    steps = np.arange(1, len(energies) + 1)
    with _figure(path, 2) as (upper, lower):
        heights = KCAL_PER_HARTREE * np.subtract(energies, energies[-1])
        upper.plot(steps, heights, "o-", color=_COLOUR)
        upper.set(ylabel="energy / (kcal/mol)")
        lower.semilogy(steps, np.maximum(forces, 1e-9), "o-", color=_COLOUR)
        lower.set(xlabel="step", ylabel="largest force / (hartree/bohr)")
        lower.xaxis.get_major_locator().set_params(integer=True)


def write_dynamics(path: str | PathLike[str], steps: Sequence[Any]) -> None:
    """The energies of each `Step`, from the first's, and its temperature."""
    _, time, energy, conserved, temperature = np.array([step[:5] for step in steps]).T
    with _figure(path, 2) as (upper, lower):
        upper.plot(time, 1e3 * (energy - energy[0]), color=_COLOUR, label="potential")
        upper.plot(time, 1e3 * (conserved - conserved[0]), color="black", label="conserved")
        upper.set(ylabel="change of energy / mHa")
        upper.legend(frameon=False)
        lower.plot(time, temperature, color=_COLOUR)
        lower.set(xlabel="time / fs", ylabel="temperature / K")


def write_equation_of_state(path: str | PathLike[str], eos: Any) -> None:
    """The energies of an `EquationOfState` with its curve, from the minimum."""
    volumes, scale = np.linspace(eos.volumes[0], eos.volumes[-1], 200), 1e3 * EV_PER_HARTREE
    with _figure(path, 1) as (axes,):
        axes.plot(volumes, scale * (eos.curve(volumes) - eos.energy), color=_COLOUR)
        axes.plot(eos.volumes, scale * (eos.energies - eos.energy), "o", color="black", ms=4)
        axes.set(xlabel="volume / Å³ per cell", ylabel="energy / meV per cell")
        found = f"$V_0$ = {eos.volume:.2f} Å³,  $B_0$ = {eos.bulk_modulus:.1f} GPa"
        axes.set_title(f"{found},  $B_0'$ = {eos.bulk_modulus_derivative:.2f}", fontsize="medium")


@contextmanager
def _figure(path: str | PathLike[str], rows: int) -> Iterator[Any]:
    with figure_at(path, (6.4, 1.8 + 1.5 * rows)) as figure:
        yield figure.subplots(rows, sharex=True, squeeze=False)[:, 0]


@contextmanager
def figure_at(
    path: str | PathLike[str], inches: tuple[float, float], dpi: int = 130
) -> Iterator[Any]:
    """A figure in our style, which is written when the block ends."""
    check_plot(path)
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", {"font.size": 9, "axes.grid": True, "grid.alpha": 0.25}]):
        figure, buffer = Figure(figsize=inches, layout="constrained"), io.BytesIO()
        yield figure
        figure.savefig(buffer, format=Path(path).suffix[1:].lower(), dpi=dpi)
    write_atomically(path, buffer.getvalue())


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
