"""libcint's form of each integral, through PySCF, with all set-up done before the call.

The benchmarks time these calls, and the tests compare with them.
"""

from collections.abc import Callable
from itertools import accumulate, groupby
from typing import Any

import numpy as np
from pyscf.gto import moleintor
from pyscf.gto.mole import PTR_ENV_START, PTR_RANGE_OMEGA

from integrals import Basis
from integrals.arrays import Floats, Indices

# The value, its derivative on one function, and the sign that makes that ∂/∂R_a.
_NAMES = {
    "overlap": ("int1e_ovlp", "int1e_ipovlp", -1),
    "kinetic": ("int1e_kin", "int1e_ipkin", -1),
    "coulomb": ("int2c2e", "int2c2e_ip1", -1),
    "erf_coulomb": ("int2c2e", "int2c2e_ip1", -1),
    "erfc_coulomb": ("int2c2e", "int2c2e_ip1", -1),
    "radial_moment 1": ("int1e_r2_origi", "int1e_r2_origi_ip2", 1),
    "radial_moment 2": ("int1e_r4_origi", "int1e_r4_origi_ip2", 1),
    "three_index_overlap": ("int3c1e", "int3c1e_ip1", 1),
}


def offers(name: str, n: int | None = None, **_: Any) -> bool:
    """Whether libcint has this integral."""
    return _key(name, n) in _NAMES


def prepare(
    name: str,
    a: Basis,
    b: Basis,
    aux: Basis | None = None,
    *,
    deriv: bool = False,
    omega: float = 0.0,
    n: int | None = None,
) -> Callable[[], list[Floats]]:
    """A call that returns libcint's arrays as they come: the values, then the derivatives."""
    # With b first, int3c1e keeps its digits at high l, and one derivative is enough.
    bases = [a, b] if aux is None else [b, a, aux]
    atm, bas, env, ranges = _tables(bases)
    env[PTR_RANGE_OMEGA] = -omega if name == "erfc_coulomb" else omega
    names = [f"{intor}_sph" for intor in _NAMES[_key(name, n)][: 1 + deriv]]
    optimisers = [moleintor.make_cintopt(atm, bas, env, intor) for intor in names]
    return lambda: [
        moleintor.getints(intor, atm, bas, env, ranges, comp, cintopt=optimiser)
        for intor, comp, optimiser in zip(names, (1, 3), optimisers, strict=False)
    ]


def as_stack(arrays: list[Floats], name: str, n: int | None = None, **_: Any) -> Floats:
    """What a prepared call returned, as one array in our order of axes and with our sign."""
    sign = _NAMES[_key(name, n)][2]
    stack = np.concatenate([arrays[0][None], *(sign * gradient for gradient in arrays[1:])])
    return stack.swapaxes(1, 2) if stack.ndim == 4 else stack


def _key(name: str, n: int | None) -> str:
    return name if n is None else f"{name} {n}"


def _tables(bases: list[Basis]) -> tuple[Indices, Indices, Floats, tuple[int, ...]]:
    """Neighbouring functions of one l and the same exponents become one general contraction."""
    atm, bas, env, counts = [], [], [0.0] * PTR_ENV_START, []
    for basis in bases:
        before = len(bas)
        for centre, atom in zip(basis.centres, basis.atoms, strict=True):
            for (l, exponents), group in groupby(atom.functions, lambda f: (f.l, f.exponents)):
                columns, depth = [f.weights for f in group], len(exponents)
                bas.append([len(atm), l, depth, len(columns), 0, len(env), len(env) + depth, 0])
                env += [*exponents, *np.ravel(columns)]
            atm.append([0, len(env), 1, 0, 0, 0])
            env += list(centre)
        counts.append(len(bas) - before)
    ends = list(accumulate(counts, initial=0))
    ranges = tuple(end for i in range(len(bases)) for end in ends[i : i + 2])
    return np.array(atm, np.int32), np.array(bas, np.int32), np.array(env), ranges
