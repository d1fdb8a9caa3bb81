"""The `Mole` of a crystal. PySCF pickles a Mole as JSON, which cannot hold our cell."""

from __future__ import annotations

from pyscf.gto import Mole

from scf.inputs.cell import Crystal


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
