"""Basis sets and core potentials, by name or from files.

Text from a file or a flag is read by the parsers of this package alone. PySCF's parsers, which can
call `eval`, see nothing but the files that PySCF ships.
"""

from integrals.library.choice import BasisSpec
from integrals.library.formats import format_basis
from integrals.library.loading import load_basis, load_ecp, load_element_bases
from integrals.library.records import BasisSetError, ElementBasis
from integrals.library.spelling import nearest_names

__all__ = [
    "BasisSetError",
    "BasisSpec",
    "ElementBasis",
    "format_basis",
    "load_basis",
    "load_ecp",
    "load_element_bases",
    "nearest_names",
]
