"""Pictures of a spectrum, a scan and an optimisation, in the format that the file's name has."""

from __future__ import annotations

import io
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
