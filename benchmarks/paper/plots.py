"""The plots of `figures.py`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from benchmarks.engine.cases import INTEGRALS, MOLOPT
from benchmarks.paper.published import TABLE_III


class Gain(NamedTuple):
    """Another program's time over that of the SHG engine."""

    obara_saika: float
    libcint: float | None


Gains: TypeAlias = Mapping[tuple[Any, str, bool], Gain]
"""By basis, integral, and whether the gradient is included."""

_MODES = {False: "values", True: "values and gradient"}


def plot_table(gains: Gains, path: Path) -> None:
    """Table III: the paper's speed-up beside our two."""
    figure = Figure(figsize=(13, 7), layout="constrained")
    grid = figure.subplots(2, len(MOLOPT), sharex=True, sharey=True)
    for (row, column), axes in np.ndenumerate(grid):
        name, deriv = list(MOLOPT)[column], bool(row)
        measured = np.array([gains[name, label, deriv] for label in INTEGRALS], dtype=float)
        paper = [TABLE_III[label][column][row] for label in INTEGRALS]
        axes.plot(paper, list(INTEGRALS), "ks", fillstyle="none", label="paper: OS / SHG")
        axes.plot(measured[:, 0], list(INTEGRALS), "o", label="here: OS / SHG")
        axes.plot(measured[:, 1], list(INTEGRALS), "^", label="here: libcint / SHG")
        axes.set(title=f"{name}, {_MODES[deriv]}", xscale="log", xlabel="speed-up" if row else "")
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(alpha=0.3)
    grid[0, 0].invert_yaxis()
    _finish(figure, grid[0, 0], path)


def plot_curves(gains: Gains, xlabel: str, path: Path) -> None:
    """Speed-ups along a series of TESTBAS sets."""
    figure = Figure(figsize=(13, 8), layout="constrained")
    grid = figure.subplots(3, 4, sharex=True, sharey=True)
    points = sorted({point for point, _, _ in gains})
    for axes, label in zip(grid.flat, INTEGRALS, strict=True):
        for deriv, style in {False: "o-", True: "^--"}.items():
            measured = np.array([gains[point, label, deriv] for point in points], dtype=float)
            axes.plot(points, measured[:, 0], "C0" + style, label=f"OS / SHG, {_MODES[deriv]}")
            axes.plot(points, measured[:, 1], "C1" + style, label=f"libcint / SHG, {_MODES[deriv]}")
        axes.set(title=label, yscale="log", xticks=points)
        axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
        axes.grid(alpha=0.3)
    for axes in grid[-1]:
        axes.set_xlabel(xlabel)
    figure.supylabel("speed-up")
    _finish(figure, grid[0, 0], path)


def plot_steps(
    shares: Mapping[str, Mapping[str, Sequence[float]]], steps: Sequence[str], path: Path
) -> None:
    """For each panel and case, the percentage of each step. Each scheme's steps add up to 100."""
    figure = Figure(figsize=(13, 7), layout="constrained")
    grid = figure.subplots(2, len(shares), sharex=True, sharey=True)
    for column, (title, cases) in enumerate(shares.items()):
        bottoms = np.zeros((2, len(cases)))
        for i, heights in enumerate(np.array(list(cases.values())).T):
            row = int(steps[i].startswith("OS"))
            style = {"bottom": bottoms[row].copy(), "color": f"C{i}", "label": steps[i]}
            grid[row, column].bar(list(cases), heights, **style)
            bottoms[row] += heights
        grid[0, column].set_title(title)
        grid[1, column].tick_params(axis="x", rotation=90, labelsize=8)
    grid[0, 0].set_ylabel("SHG, % of the time")
    grid[1, 0].set_ylabel("Obara-Saika, % of the time")
    figure.legend([*grid[0, 0].containers, *grid[1, 0].containers], steps, **_legend(len(steps)))
    figure.savefig(path, dpi=80)


def _legend(columns: int) -> dict[str, Any]:
    return {"loc": "outside upper center", "ncols": columns, "frameon": False}


def _finish(figure: Figure, axes: Any, path: Path) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, **_legend(len(labels)))
    figure.savefig(path, dpi=80)
