"""Molecules by name: `water-20`, `alkane-10`, a G2 or S22 name, or an xyz file."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import molecule
from ase.collections import g2, s22
from ase.io import read
from scipy.spatial.transform import Rotation

CAFFEINE_SIZED = "Uracil_dimer_h-bonded"  # 24 atoms and 264 functions in def2-SVP


def by_name(name: str) -> Atoms:
    """The atoms that `name` stands for."""
    kind, _, count = name.partition("-")
    if kind in _SERIES and count.isdecimal():
        return _SERIES[kind](int(count))
    for collection in (g2, s22):
        if collection.has(name):
            return collection[name]
    return read(name, format="xyz")


def as_file(name: str, folder: Path) -> Path:
    """An xyz file of the molecule."""
    if Path(name).is_file():
        return Path(name)
    by_name(name).write(folder / f"{name}.xyz", format="xyz")
    return folder / f"{name}.xyz"


def water_cluster(count: int) -> Atoms:
    """A ball of randomly turned molecules at the density of the liquid."""
    sites = 3.1 * (np.indices((13, 13, 13)).reshape(3, -1).T - [6.1, 6.2, 6.3])
    sites = sites[np.argsort(np.linalg.norm(sites, axis=1))[:count]]
    water, random, placed = molecule("H2O"), np.random.default_rng(0), np.full((1, 3), np.inf)
    for site in sites:
        # Of some orientations, take the one that keeps furthest from the molecules so far.
        tries = Rotation.random(20, random).as_matrix() @ water.positions.T + site[:, None]
        gaps = np.linalg.norm(tries.mT[:, :, None] - placed, axis=3).min(axis=(1, 2))
        placed = np.vstack([placed, tries[gaps.argmax()].T])
    return Atoms("OH2" * count, placed[1:])


def alkane(carbons: int) -> Atoms:
    """A straight all-trans chain."""
    side = (-1.0) ** np.arange(carbons)
    backbone = np.column_stack([1.27 * np.arange(carbons), 0.43 * side, 0 * side])
    hydrogens = [backbone + np.outer(side, [0, 0.63, 0]) + [0, 0, z] for z in (0.89, -0.89)]
    ends = backbone[[0, -1]] + [[-0.9, -0.61 * side[0], 0], [0.9, -0.61 * side[-1], 0]]
    return Atoms(f"C{carbons}H{2 * carbons + 2}", np.vstack([backbone, *hydrogens, ends]))


_SERIES = {"water": water_cluster, "alkane": alkane}
