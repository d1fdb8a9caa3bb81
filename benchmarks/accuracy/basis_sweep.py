"""Load every named basis set on every element, and compare the two sources of the sets.

    python -m benchmarks.accuracy.basis_sweep [PATTERN]

Each case must give an atom whose functions can hold its electrons, or one line that says why not.
No SCF is run. The exit status is 1 if any case ends otherwise. PATTERN, a regular expression,
picks among the names.
"""

import logging
import re
import sys
from collections import Counter, defaultdict

import numpy as np
from pyscf.data.elements import NRSRHF_CONFIGURATION
from scipy.linalg import block_diag

from integrals import Basis
from integrals.library import BasisSetError
from integrals.library.basis_set_exchange import exchange_basis, exchange_names
from integrals.library.elements import ATOMIC_NUMBERS, SYMBOLS
from integrals.library.gth import gth_basis_names
from integrals.library.loading import named_basis
from integrals.library.pyscf_sets import pyscf_names
from scf.errors import InputError
from scf.inputs import Geometry, build_molecule
from scf.terms.hartree.atoms import beyond_core, corrected_valence, has_room

SAME_SPACE = 1e-5  # the share of a function's norm that may lie outside the other source's space
REFUSALS = "cannot hold the core|highest supported|do not fit|GTH pseudopotential|was made for"


def outcome(name, element):
    """What becomes of one atom in one set, in a few words. None if the set lacks the element."""
    try:
        named_basis(name, element)
        mol = build_molecule(Geometry((element,), np.zeros((1, 3))), basis=name)
        return "usable" if holds_atom(mol, element) else "too few functions for the neutral atom"
    except (BasisSetError, InputError) as error:
        if "has no functions for" in str(error):
            return None
        if len(str(error).splitlines()) != 1:
            return "FOREIGN: a message of several lines"
        cause = re.search(REFUSALS, str(error))
        return f"refused: {cause[0] if cause else error}"
    except Exception as error:
        return f"FOREIGN: {error!r}"


def holds_atom(mol, element):
    """Whether each l has a radial function for each shell that the spherical atom occupies."""
    number, functions = ATOMIC_NUMBERS[element], Basis.from_pyscf(mol).atoms[0]
    core = number - mol.atom_charge(0)
    usual = beyond_core(NRSRHF_CONFIGURATION[number], core)
    return has_room(functions, corrected_valence(number, core, functions) or usual)


def difference(name, element):
    """How the set that we use departs from that of basis-set-exchange, or None."""
    ours, theirs = named_basis(name, element), exchange_basis(name, element)
    if theirs is None:
        return None
    if sizes(ours) != sizes(theirs):
        return "other numbers of functions"
    if max(outside(a, b, l) for a, b in [(ours, theirs), (theirs, ours)] for l in sizes(a)) > (
        SAME_SPACE
    ):
        return "other functions"
    if theirs.ecp and not (ours.ecp and same_ecp(ours.ecp, theirs.ecp)):
        return "another ECP"
    return "the same"


def sizes(basis):
    return Counter(shell.l for shell in basis.shells for _ in shell.coefficients.T)


def outside(basis, other, l):
    """The largest share of a function of `basis` that those of `other` cannot describe."""

    def overlap(*pair):
        shells = [[shell for shell in functions.shells if shell.l == l] for functions in pair]
        a, b = (np.concatenate([shell.exponents for shell in of_l]) for of_l in shells)
        left, right = (block_diag(*(shell.coefficients for shell in of_l)) for of_l in shells)
        return left.T @ (2 * np.sqrt(np.outer(a, b)) / np.add.outer(a, b)) ** (l + 1.5) @ right

    mixed = overlap(basis, other)
    inside = mixed @ np.linalg.pinv(overlap(other, other), 1e-13, hermitian=True) @ mixed.T
    return (1 - np.diag(inside) / np.diag(overlap(basis, basis))).max()


def same_ecp(first, second):
    a, b = (
        sorted(
            (l, n, *t[:2])
            for l, channels in ecp[1]
            for n, ts in enumerate(channels)
            for t in ts
            if t[1]
        )
        for ecp in (first, second)
    )
    return first[0] == second[0] and len(a) == len(b) and np.allclose(a, b, rtol=1e-5, atol=1e-6)


def show(title, cases, listed):
    print(title)
    for verdict, by_name in sorted(cases.items()):
        print(f"{sum(map(len, by_name.values())):8d}  {verdict}")
        if listed(verdict):
            for name, elements in by_name.items():
                print(f"{'':12}{name}: {' '.join(elements)}")


def main(pattern=""):
    logging.disable(logging.WARNING)
    in_both = set(pyscf_names()) & set(exchange_names())
    names = sorted({*pyscf_names(), *exchange_names(), *gth_basis_names()})
    names = [name for name in names if re.search(pattern, name)]
    outcomes, differences = (defaultdict(lambda: defaultdict(list)) for _ in range(2))
    for name in names:
        for element in SYMBOLS:
            if not (verdict := outcome(name, element)):
                continue
            outcomes[verdict][name].append(element)
            loaded = not re.match("FOREIGN|refused: basis set", verdict)
            if loaded and name in in_both and (found := difference(name, element)):
                differences[found][name].append(element)
    show(f"{len(names)} names", outcomes, lambda verdict: verdict.startswith(("FOREIGN", "too")))
    show("Against basis-set-exchange", differences, lambda verdict: verdict != "the same")
    return any(verdict.startswith("FOREIGN") for verdict in outcomes)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
