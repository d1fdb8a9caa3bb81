"""The record of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple

from integrals.library.elements import element_of

if TYPE_CHECKING:
    from scf.tasks.comparison.densities import Density, MatrixDensity

WORST_PAIRS = 5
"""How many of a fit's pairs the tables list."""


class PairError(NamedTuple):
    """Two atoms counted from 0, their distance in bohr, and (δρ|δρ) of their own fit in hartree."""

    atoms: tuple[int, int]
    distance: float
    self_energy: float


@dataclass(frozen=True, kw_only=True)
class Deviation:
    """How far a density ρ̃ lies from the true ρ, in atomic units but for the dipole.

    The residual is δρ = ρ - ρ̃. An error is the value from ρ̃ less that from ρ. A crystal's
    figures are per cell, its `self_energy` is a lower bound, and the unmeasured ones are None.

    Attributes:
        fit: the name of the fit, or `result` for the density of a second result.
        aux: the name of the auxiliary set, if there is one.
        n_functions: the auxiliary functions, or the orbital functions of a second result.
        electron_error: in the number of electrons.
        l1_norm, l2_norm: ∫|δρ| and the root of ∫δρ².
        self_energy: (δρ|δρ).
        hartree_error: of ½(ρ̃|ρ̃).
        robust_hartree_error: of (ρ|ρ̃) - ½(ρ̃|ρ̃).
        xc_error: of the functional's semi-local part. None if there is none, or if it reads τ,
            which a fit lacks.
        dipole_error: the length of the error vector in debye, about the centre of nuclear charge.
        negative_charge: the electrons' worth of ρ̃ that lies below zero.
        condition_number: of the fit's metric; for a local fit, of the worst pair's.
        seconds: the wall time of making the fit, without that of judging it.
        memory_bytes: of the solved pair fits, or of the global metric.
        pairs: each atom pair of a local fit that has no shift, the worst first.
    """

    fit: str
    aux: str | None = None
    n_functions: int
    electron_error: float | None = None
    l1_norm: float
    l2_norm: float | None = None
    self_energy: float
    hartree_error: float | None = None
    robust_hartree_error: float
    xc_error: float | None = None
    dipole_error: float | None = None
    negative_charge: float | None = None
    condition_number: float | None = None
    seconds: float | None = None
    memory_bytes: int | None = None
    pairs: tuple[PairError, ...] = field(default=(), repr=False)


KEYS = tuple(entry.name for entry in fields(Deviation) if entry.name != "pairs")
"""The columns of a CSV file, and the plain keys of a row in JSON."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What `compare` found.

    Attributes:
        rows: one per auxiliary set and fit, in the order asked for.
        skipped: a line for each fit that could not be made.
        n_electrons: the charge of the true density.
        xc, grid: the functional and the level of the grid that the rows were measured with.
    """

    rows: tuple[Deviation, ...]
    skipped: tuple[str, ...]
    n_electrons: float
    xc: str
    grid: int
    _true: MatrixDensity = field(repr=False)
    _densities: tuple[Density, ...] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The comparison as plain data: what `lridft compare --json` adds to the SCF's keys."""
        labels = atom_labels(self._true.basis.symbols)

        def plain(row: Deviation) -> dict[str, Any]:
            worst = [
                pair._asdict() | {"atoms": [labels[atom] for atom in pair.atoms]}
                for pair in row.pairs[:WORST_PAIRS]
            ]
            return {key: getattr(row, key) for key in KEYS} | {"worst_pairs": worst}

        return {
            "n_atoms": len(labels),
            "n_basis": self._true.basis.size,
            "n_electrons": self.n_electrons,
            "xc": self.xc,
            "grid": self.grid,
            "rows": [plain(row) for row in self.rows],
            "skipped": list(self.skipped),
        }


def atom_labels(symbols: Sequence[str]) -> list[str]:
    """Each atom's element and its number from 1, such as `O1`."""
    return [f"{element_of(symbol)}{number}" for number, symbol in enumerate(symbols, 1)]
