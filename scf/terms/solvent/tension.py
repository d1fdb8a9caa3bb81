"""The part of SMD that is not electrostatic: Σ over atoms of surface tension × exposed area.

Formulas and parameters are those of Marenich, Cramer and Truhlar, J. Phys. Chem. B 113, 6378
(2009). Their own code, which PySCF holds, has this energy, but for some molecules a wrong gradient.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf.data.elements import ELEMENTS
from pyscf.solvent import smd

from integrals.arrays import Floats, Indices
from integrals.basis import BOHR_IN_ANGSTROM
from scf.errors import InputError
from scf.terms.geometric import GeometricTerm, real_atoms

_HARTREE = 627509.451  # in cal/mol. Lengths in this file are in Å, and tensions in cal/(mol Å²).
_SOLVENT_RADIUS = 0.4

_VAN_DER_WAALS_RADII = """
    1.20 1.40
    1.82 1.53 1.92 1.70 1.55 1.52 1.47 1.54
    2.27 1.73 1.84 2.10 1.80 1.80 1.75 1.88
    2.75 2.31 2.16 1.87 1.79 1.89 1.97 1.94 1.92 1.84 1.86 2.10 1.87 2.11 1.85 1.90 1.85 2.02
    3.03 2.49 2.19 1.86 2.07 2.09 2.09 2.07 1.95 2.02 2.03 2.30 1.93 2.17 2.06 2.06 1.98 2.16
    3.43 2.68 2.40 2.35 2.39 2.29 2.36 2.29 2.33 2.37 2.21 2.29 2.16 2.35 2.27 2.42
    2.21 2.12 2.17 2.10 2.17 2.16 2.02 2.09 2.17 2.09 1.96 2.02 2.07 1.97 2.02 2.20
    3.48 2.83 2.60 2.37 2.43 2.40 2.21 2.43 2.44 2.45 2.44 2.45 2.45 2.45
"""
_RADII = np.array(_VAN_DER_WAALS_RADII.split(), dtype=float)  # H to Fm, as in the authors' code

# The tension of an element, or what a neighbour adds to it. The first number is for water. For
# another solvent the next three multiply its refractive index, its acidity and its basicity.
_TENSIONS = {
    "H": (48.69, 0, 0, 0),
    "C": (129.74, 58.10, 48.10, 32.87),
    "N": (0, 32.62, 0, 0),
    "O": (0, -17.56, 193.06, -43.79),
    "F": (38.18, 0, 0, 0),
    "Si": (0, -18.04, 0, 0),
    "S": (-9.10, -33.17, 0, 0),
    "Cl": (9.82, -24.31, 0, 0),
    "Br": (-8.72, -35.42, 0, 0),
    "H-C": (-60.77, -36.37, 0, 0),
    "H-O": (0, -19.39, 0, 0),
    "C-C": (-72.95, -62.05, 0, 0),
    "C-N": (0, -99.76, 152.20, 0),
    "N-C": (-48.22, 0, -41.00, 0),
    "N≡C": (84.10, 0, 0, 0),
    "O-C": (68.69, -15.70, 95.99, 0),
    "O-N": (121.98, 0, 0, 79.13),
    "O-O": (0, 0, 0, -128.16),
    "O-P": (68.85, 0, 0, 0),
}

# The distance r and the width Δr of the function that switches a neighbour on.
_SWITCHES = {
    **dict.fromkeys(("H-C", "H-O", "C-H"), (1.55, 0.3)),
    **dict.fromkeys(("C-C", "C-N", "C-O", "C-F", "N-C"), (1.84, 0.3)),
    **dict.fromkeys(("C-P", "C-S"), (2.2, 0.3)),
    "C-Cl": (2.1, 0.3),
    "C-Br": (2.3, 0.3),
    "C-I": (2.6, 0.3),
    "N≡C": (1.225, 0.065),
    "O-C": (1.33, 0.1),
    "O-N": (1.5, 0.3),
    "O-O": (1.8, 0.3),
    "O-P": (2.1, 0.3),
}


def surface_tension(mol: Any, solvent: str) -> GeometricTerm:
    """The energy of cavitation, dispersion and the solvent's structure."""
    numbers, places = real_atoms(mol)
    if numbers.max() > len(_RADII):
        raise InputError(f"--solvent-model smd has no radius for {ELEMENTS[numbers.max()]}")
    places, radii = places * BOHR_IN_ANGSTROM, _RADII[numbers - 1] + _SOLVENT_RADIUS
    areas, area_slopes = zip(
        *(_exposed_area(i, places, radii) for i in range(len(radii))), strict=True
    )
    tensions, gradient = _tensions(numbers, places, solvent, np.array(areas))
    gradient += np.tensordot(tensions, area_slopes, 1)
    energy = tensions @ areas / _HARTREE
    return GeometricTerm("solvent_tension", mol, energy, gradient * BOHR_IN_ANGSTROM / _HARTREE)


def _parameters(solvent: str) -> tuple[dict[str, float], float]:
    """`_TENSIONS` in this solvent, and the tension that all atoms have in it."""
    if solvent == "water":
        return {name: row[0] for name, row in _TENSIONS.items()}, 0.0
    index, _, acidity, basicity, macroscopic, _, aromatic, halogen = smd.solvent_db[solvent]
    tensions = {
        name: np.dot(row[1:], (index, acidity, basicity)) for name, row in _TENSIONS.items()
    }
    return tensions, 0.35 * macroscopic - 4.19 * aromatic**2 - 6.68 * halogen**2


def _tensions(
    numbers: Indices, places: Floats, solvent: str, areas: Floats
) -> tuple[Floats, Floats]:
    """Each atom's tension, and the gradient of Σ tension × area at fixed areas."""
    sigma, common = _parameters(solvent)
    symbols, separations = np.array(ELEMENTS)[numbers], places[:, None] - places
    distances = np.linalg.norm(separations, axis=2)
    np.fill_diagonal(distances, np.inf)
    tensions = common + np.array([sigma.get(symbol, 0.0) for symbol in symbols])
    by_distance = np.zeros_like(distances)

    # Most neighbours add to the tension one by one. A carbon's nitrogens count by their square.
    for pair in ("H-C", "H-O", "C-C", "C-N", "N≡C", "O-C", "O-N", "O-O", "O-P"):
        bonds, slopes = _switched([pair], symbols, distances)
        count, power = bonds.sum(axis=1), 2 if pair == "C-N" else 1
        tensions += sigma[pair] * count**power
        by_distance += (sigma[pair] * power * count ** (power - 1) * areas)[:, None] * slopes

    # A nitrogen's carbons count by the square of the number of their other neighbours.
    bonds, slopes = _switched(["N-C"], symbols, distances)
    around, around_slopes = _switched(
        [switch for switch in _SWITCHES if switch[0] == "C"], symbols, distances
    )
    others = around.sum(axis=1) - around.T  # [nitrogen, carbon]
    count = (bonds * others**2).sum(axis=1)
    tensions += sigma["N-C"] * count**1.3
    by_count = (sigma["N-C"] * 1.3 * count**0.3 * areas)[:, None]
    by_others = 2 * by_count * bonds * others
    by_distance += by_count * others**2 * slopes
    by_distance += (by_others.sum(axis=0) - by_others).T * around_slopes
    return tensions, np.einsum("ij,ijx->ix", (by_distance + by_distance.T) / distances, separations)


def _switched(
    pairs: list[str], symbols: NDArray[np.str_], distances: Floats
) -> tuple[Floats, Floats]:
    """exp(Δr / (R - r - Δr)) below R = r + Δr for these pairs of elements, and its slope by R."""
    values, slopes = np.zeros((2, *distances.shape))
    for pair in pairs:
        (first, second), (radius, width) = re.split("[-≡]", pair), _SWITCHES[pair]
        near = np.outer(symbols == first, symbols == second) & (distances < radius + width)
        gaps = distances[near] - (radius + width)
        values[near] = np.exp(width / gaps)
        slopes[near] = -values[near] * width / gaps**2
    return values, slopes


def _exposed_area(atom: int, places: Floats, radii: Floats) -> tuple[float, Floats]:
    """The area of an atom's sphere that lies outside all others, and its gradient by all atoms.

    On the unit sphere, a neighbour in the direction n covers the cap u·n > c. Its rim is
    u(t) = c n + s (x cos t + y sin t) with s² = 1 - c². By Stokes' theorem the exposed area is
    -∫ [(γ + c) / (1 + p·u) - c] dt over the exposed arcs of all rims, where γ = p·n, and the pole p
    is any point whose opposite is covered. Only those arcs move when a neighbour does.
    """
    radius, offsets = radii[atom], places - places[atom]
    distances, gradient = np.linalg.norm(offsets, axis=1), np.zeros_like(places)
    if (distances + radius < radii).any():
        return 0.0, gradient
    near = np.flatnonzero((abs(radius - radii) < distances) & (distances < radius + radii))
    if not len(near):
        return 4 * np.pi * radius**2, gradient
    d = distances[near, None]
    n, c = offsets[near] / d, (d**2 + radius**2 - radii[near, None] ** 2) / (2 * d * radius)
    c = np.clip(c + 1e-14 * np.arange(len(c))[:, None], -1, 1)  # so that no two rims coincide
    s, pole = np.sqrt(1 - c**2), -n[c.argmin()]
    x, y = _axes_of_rims(n, pole)
    t, is_exposed = _arcs(n, c, s * x, s * y)

    def over_arcs(antiderivative: Floats) -> Floats:
        return (np.diff(antiderivative) * is_exposed).sum(axis=1, keepdims=True)

    gamma, angles = (n @ pole)[:, None], over_arcs(t)
    highest = 1 + c * gamma + s * (x @ pole)[:, None]  # of 1 + p·u, which has it at t = 0
    turns = over_arcs(2 * np.arctan2((gamma + c) * np.sin(t / 2), highest * np.cos(t / 2)))
    swept = c * n * angles + s * (x * over_arcs(np.sin(t)) - y * over_arcs(np.cos(t)))  # ∫ u dt
    gradient[near] = radius * (n * angles - radius * swept / d)
    gradient[atom] = -gradient.sum(axis=0)
    return radius**2 * float((c * angles - turns).sum()), gradient


def _axes_of_rims(normals: Floats, pole: Floats) -> tuple[Floats, Floats]:
    """x and y in the plane of each rim. x points towards the pole, unless that is on the normal."""
    x = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = np.cross(normals, x)
    turn = np.arctan2(y @ pole, x @ pole)[:, None]
    return x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)


def _arcs(n: Floats, c: Floats, x: Floats, y: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Cut each rim c n + x cos t + y sin t wherever it enters or leaves another cap.

    Returns the ascending t of the cuts from -π to π, and whether the arcs between them are exposed.
    """
    # Rim j is inside cap k where amplitude · cos(t - middle) > level.
    along_x, along_y, level = x @ n.T, y @ n.T, c.T - c * (n @ n.T)
    np.fill_diagonal(level, 2.0)
    middle, amplitude = np.arctan2(along_y, along_x), np.hypot(along_x, along_y)
    half = np.arctan2(np.sqrt(np.maximum(amplitude**2 - level**2, 0)), level)
    cuts = (np.hstack([middle - half, middle + half]) + np.pi) % (2 * np.pi) - np.pi
    t = np.sort(np.hstack([cuts, np.tile([-np.pi, np.pi], (len(n), 1))]))
    between = 0.5 * (t[:, 1:] + t[:, :-1])[..., None]
    heights = np.cos(between) * along_x[:, None] + np.sin(between) * along_y[:, None]
    return t, (heights <= level[:, None]).all(axis=2)
