"""A PySCF `Mole` from plain data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyscf.gto import Mole

from scf.inputs.cell import Crystal

if TYPE_CHECKING:
    from pyscf.gto import Mole


class CrystalMole(Mole):
    """An ordinary Mole of one cell's atoms, whose `crystal` survives pickling."""

    _keys = frozenset({"crystal"})  # the attributes that PySCF does not warn of
    crystal: Crystal

    def dumps(self) -> str:
        """PySCF's JSON of the atoms, without the crystal."""
        atoms = self.view(Mole)
        vars(atoms).pop("crystal", None)
        return str(atoms.dumps())

    def __getstate__(self) -> tuple[str, Crystal]:
        return self.dumps(), self.crystal

    def __setstate__(self, state: tuple[str, Crystal]) -> None:
        self.loads_(state[0])
        self.crystal = state[1]


def assemble(
    atoms: list[tuple[str, list[float]]],
    *,
    basis: dict[str, Any],
    ecp: dict[str, Any],
    pseudo: dict[str, Any],
    charge: int,
    spin: int,
    moments: Sequence[float] = (),
    crystal: Crystal | None = None,
) -> Mole:
    """A built, silent Mole in bohr, from PySCF's lists by label. Shells keep their order."""
    from pyscf.gto import Mole, mole
    from pyscf.lib import temporary_env

    mol = CrystalMole() if crystal else Mole()
    mol.atom, mol.unit, mol.verbose = atoms, "bohr", 0
    mol.symmetry = mol.cart = False
    mol.charge, mol.spin, mol.magmom = charge, spin, list(moments)
    mol.basis, mol.ecp, mol.pseudo = basis, ecp, pseudo or None
    if any(shells != sorted(shells, key=lambda shell: shell[0]) for shells in basis.values()):
        mol.basis, mol._basis = {}, basis  # each build sorts `basis` by l, but not `_basis`
    with temporary_env(mole, NORMALIZE_GTO=True):  # PySCF's configuration may say otherwise
        mol.build(dump_input=False, parse_arg=False)
    if crystal:
        mol.crystal = crystal
    return mol
