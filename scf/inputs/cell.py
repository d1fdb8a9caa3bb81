"""The cell of a crystal, a slab or a wire."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from integrals.arrays import Floats


@dataclass(frozen=True, eq=False)
class UnitCell:
    """Three cell vectors as rows, in bohr. One that is not `periodic` spans the vacuum."""

    vectors: Floats
    periodic: tuple[bool, bool, bool] = (True, True, True)


class Crystal(NamedTuple):
    """What a `Mole` of ours holds as `crystal` if its atoms are those of one cell.

    Attributes:
        moments: the atoms' magnetic moments to start from, or none.
        fixed_spin: whether the multiplicity was stated, rather than summed or the lowest.
    """

    cell: UnitCell
    moments: tuple[float, ...] = ()
    fixed_spin: bool = False


def crystal_of(mol: Any) -> Crystal | None:
    """None for a molecule."""
    return vars(mol).get("crystal")  # a missing attribute would make PySCF import all its modules
