"""A basis set placed on centres."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from integrals.arrays import Floats, Indices
from integrals.library.elements import ATOMIC_NUMBERS
from integrals.limits import FURTHEST_ATOM, check_exponents, real_array
from integrals.shells import AtomBasis, RadialFunction, Shell, m_values, primitive_norms

BOHR_IN_ANGSTROM = 0.52917721092
"""PySCF's value (CODATA 2010), so that both programs see the same geometry."""

BasisLike: TypeAlias = Any
"""A `Basis` or a PySCF `Mole`."""


class Basis:
    """Contracted real spherical Gaussians on centres, in PySCF's order, phase and norm.

    `shells[i]` lists the `Shell`s of the atom at `centres[i]`, in bohr. Functions go atom by atom,
    shell by shell as given, then by m. `symbols` serve for labels and to look up sets by element.

    Attributes:
        centres: (n_atoms, 3), in bohr.
        symbols: one per atom.
        offsets: the first function of each atom, and the number of functions at the end.
        kinds: the distinct sets of functions.
        kind_of_atom: for each atom, an index into `kinds`.
    """

    def __init__(
        self,
        shells: Sequence[Iterable[Shell] | AtomBasis],
        centres: ArrayLike,
        symbols: Sequence[str] | None = None,
    ) -> None:
        self.centres = np.array(
            real_array(centres, "the coordinates", FURTHEST_ATOM), ndmin=2, order="C"
        )
        self.centres.flags.writeable = False
        if self.centres.shape != (len(shells), 3):
            raise ValueError(
                f"{len(shells)} atoms need centres of shape ({len(shells)}, 3), "
                f"not {self.centres.shape}"
            )
        self.symbols = ("X",) * len(shells) if symbols is None else tuple(symbols)
        if len(self.symbols) != len(shells):
            raise ValueError(f"{len(self.symbols)} symbols were given for {len(shells)} atoms")

        distinct = {id(of_atom): of_atom for of_atom in shells}
        converted = {
            key: of_atom if isinstance(of_atom, AtomBasis) else AtomBasis.from_shells(of_atom)
            for key, of_atom in distinct.items()
        }
        self.kinds = tuple(dict.fromkeys(converted.values()))
        number = {key: self.kinds.index(kind) for key, kind in converted.items()}
        self.kind_of_atom = np.array([number[id(of_atom)] for of_atom in shells], dtype=np.int64)
        sizes = np.array([kind.size for kind in self.kinds], dtype=np.int64)
        self.offsets = np.concatenate([[0], np.cumsum(sizes[self.kind_of_atom])])

    @classmethod
    def from_pyscf(cls, mol: Any) -> Basis:
        """The basis of a built, spherical PySCF `Mole`."""
        if not hasattr(mol, "_bas"):
            raise TypeError(f"expected a Basis or a PySCF Mole, not {type(mol).__name__}")
        if mol.cart:
            raise ValueError("the Mole has Cartesian functions; build it with cart=False")
        if vars(mol).get("a") is not None:
            raise ValueError("a periodic cell needs a two-centre integral and its lattice=")
        if not mol.natm:
            raise ValueError("the Mole has no atoms; call its build() first")
        # A row of libcint's shell table: atom, l, primitives, contractions, kappa, and the places
        # of the exponents and the coefficients in `_env`.
        table = np.asarray(mol._bas, dtype=np.int32).reshape(-1, 8)
        if (np.diff(table[:, 0]) < 0).any():
            raise ValueError("the Mole's shells are not in the order of its atoms")
        rows = np.ascontiguousarray(table[:, [1, 2, 3, 5, 6]])
        bounds = (
            np.searchsorted(table[:, 0], np.arange(mol.natm + 1)) * 5 * rows.itemsize
        ).tolist()
        text = rows.tobytes()
        keys = [text[start:stop] for start, stop in itertools.pairwise(bounds)]
        kinds = {key: _read_libcint_rows(key, mol._env) for key in set(keys)}
        names = [atom[0] for atom in mol._atom] if len(mol._atom) == mol.natm else None
        return cls([kinds[key] for key in keys], mol.atom_coords(), names)

    @classmethod
    def from_name(
        cls,
        name: str | PathLike[str],
        symbols: Sequence[str],
        coordinates: ArrayLike,
        *,
        unit: str = "bohr",
    ) -> Basis:
        """A named basis set, or one from a file, on the atoms `symbols` at `coordinates`."""
        from integrals.library import load_basis  # reads PySCF's library, which is slow to import

        scales = {"bohr": 1.0, "angstrom": 1 / BOHR_IN_ANGSTROM}
        if unit not in scales:
            raise ValueError(f"unit must be 'bohr' or 'angstrom', not {unit!r}")
        shells = load_basis(name, symbols)
        centres = real_array(coordinates, "the coordinates", FURTHEST_ATOM) * scales[unit]
        return cls([shells[symbol] for symbol in symbols], centres, symbols)

    def to_pyscf(self) -> Any:
        """A neutral PySCF `Mole` with these functions in this order. It has no core potentials."""
        return as_mole(self.atoms, self.centres, self.symbols)

    @property
    def n_atoms(self) -> int:
        """The number of centres."""
        return len(self.centres)

    @property
    def size(self) -> int:
        """The number of functions."""
        return int(self.offsets[-1])

    @property
    def max_l(self) -> int:
        """The highest angular momentum."""
        return max((kind.max_l for kind in self.kinds), default=0)

    @property
    def atoms(self) -> list[AtomBasis]:
        """The functions of each atom."""
        return [self.kinds[kind] for kind in self.kind_of_atom]

    @cached_property
    def members(self) -> list[Indices]:
        """The atoms of each kind."""
        return [np.flatnonzero(self.kind_of_atom == kind) for kind in range(len(self.kinds))]

    @property
    def slices(self) -> list[slice]:
        """The range of functions on each atom."""
        bounds = self.offsets.tolist()
        return [slice(start, stop) for start, stop in itertools.pairwise(bounds)]

    @property
    def labels(self) -> list[str]:
        """For each function its atom, symbol, shell and component, such as `0 O 3d+2`."""
        return [
            f"{index} {symbol} {label}"
            for index, (symbol, atom) in enumerate(zip(self.symbols, self.atoms, strict=True))
            for label in _function_labels(atom)
        ]

    def select(self, atoms: Iterable[int]) -> Basis:
        """The basis of some atoms alone, in the order given."""
        chosen = list(atoms)
        kinds = [self.kinds[self.kind_of_atom[i]] for i in chosen]
        return Basis(kinds, self.centres[chosen], [self.symbols[i] for i in chosen])

    def moved_to(self, centres: ArrayLike) -> Basis:
        """The same functions on other centres, in bohr."""
        return Basis(self.atoms, centres, self.symbols)

    def __repr__(self) -> str:
        return f"<Basis of {self.size} functions on {self.n_atoms} atoms, l up to {self.max_l}>"


def as_basis(basis: BasisLike) -> Basis:
    """`basis` itself, or the `Basis` of a PySCF `Mole`."""
    return basis if isinstance(basis, Basis) else Basis.from_pyscf(basis)


def sum_by_atom(basis: Basis, values: Floats) -> Floats:
    """The sum of `values`, which have a row per function, over the functions of each atom."""
    return np.array([values[functions].sum(axis=0) for functions in basis.slices])


def _read_libcint_rows(rows: bytes, values: Any) -> AtomBasis:
    functions = []
    for l, depth, count, alphas, weights in np.frombuffer(rows, np.int32).reshape(-1, 5).tolist():
        exponents = tuple(values[alphas : alphas + depth].tolist())
        check_exponents(exponents)
        columns = values[weights : weights + depth * count].reshape(count, depth).tolist()
        functions += [RadialFunction(l, exponents, tuple(column)) for column in columns]
    return AtomBasis.of(tuple(functions))


@lru_cache(maxsize=256)
def _function_labels(atom: AtomBasis) -> list[str]:
    seen: Counter[int] = Counter()
    labels = []
    for l, _, _ in atom.functions:
        seen[l] += 1
        parts = {0: [""], 1: ["x", "y", "z"]}.get(l) or [f"{m:+d}" for m in m_values(l)]
        labels += [f"{seen[l] + l}{'spdfghikl'[l]}{part}" for part in parts]
    return labels


def as_mole(atoms: Sequence[AtomBasis], centres: Floats, symbols: Sequence[str]) -> Any:
    """Each function becomes a shell of its own. An atom that is no element becomes a ghost."""
    from pyscf import gto

    labels: dict[tuple[str, AtomBasis], str] = {}
    for symbol, atom in zip(symbols, atoms, strict=True):
        name = symbol.rstrip("0123456789")
        name = name if name.removeprefix("GHOST-") in ATOMIC_NUMBERS.keys() - {"X"} else "X"
        is_taken = name in labels.values()
        labels.setdefault((symbol, atom), f"{name}{len(labels)}" if is_taken else name)
    mol = gto.Mole(unit="bohr", verbose=0, cart=False, spin=None)
    names = [labels[key] for key in zip(symbols, atoms, strict=True)]
    mol.atom = list(zip(names, centres.tolist(), strict=True))
    shells = {label: _shells(atom) for (_, atom), label in labels.items()}
    mol.basis = shells
    if any(listed != sorted(listed, key=lambda shell: shell[0]) for listed in shells.values()):
        mol.basis, mol._basis = {}, shells  # each build sorts `basis` by l, but not `_basis`
    mol.build(dump_input=False, parse_arg=False)
    functions = (function for atom in atoms for function in atom.functions)
    for start, function in zip(mol._bas[:, gto.PTR_COEFF], functions, strict=True):
        order = np.argsort(np.negative(function.exponents), kind="stable")
        mol._env[start : start + len(order)] = np.take(function.weights, order)  # PySCF normalises
    return mol


def _shells(atom: AtomBasis) -> list[list[Any]]:
    shells = []
    for l, exponents, weights in atom.functions:
        coefficients = (np.array(weights) / primitive_norms(l, np.array(exponents))).tolist()
        rows = sorted(map(list, zip(exponents, coefficients, strict=True)), key=lambda row: -row[0])
        shells.append([l, *rows])
    return shells
