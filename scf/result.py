"""What users hold: the solver's record, joined with the exports, which both lie below it."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import Any

from scf.solver.solution import Iteration, Solution

__all__ = ["Iteration", "Result", "load"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Solution):
    """A `Solution` that can be saved, or handed to other programs."""

    __doc__ = Solution.__doc__  # `help` then explains the fields

    def to_pyscf(self) -> Any:
        """A PySCF `RKS` or `UKS` object with these orbitals, for its analysis and TDDFT."""
        from scf.exports.mean_field import to_pyscf

        return to_pyscf(self)

    def write_molden(self, path: str | PathLike[str]) -> None:
        """Write the orbitals in Molden's format."""
        from scf.exports.molden import write_molden

        write_molden(self, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a result file, which `load` reads."""
        from scf.exports.result_file import save

        save(self, path)


def load(path: str | PathLike[str]) -> Result:
    """Read a result file. Nothing in it is evaluated as code."""
    from scf.exports.result_file import read

    return Result(**vars(read(path)))
