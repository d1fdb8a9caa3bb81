"""The local fit written out densely on PySCF's integrals, in the molecule's own frame."""

import numpy as np
from pyscf import df, gto
from pyscf.gto.ft_ao import ft_ao


def as_mole(basis):
    labels = [f"H{atom + 1}" for atom in range(basis.n_atoms)]
    shells = {
        label: [[s.l, *zip(s.exponents, s.coefficients[:, 0], strict=True)] for s in atom.shells]
        for label, atom in zip(labels, basis.atoms, strict=True)
    }
    atoms = list(zip(labels, basis.centres, strict=True))
    return gto.M(atom=atoms, basis=shells, unit="bohr", spin=basis.n_atoms % 2, verbose=0)


def dense_fit(mol, aux, regularisation):
    """C[a, b, P] from the bordered equations of each pair."""
    auxmol = as_mole(aux)
    metric = auxmol.intor("int1e_ovlp") + regularisation * np.eye(aux.size)
    triples, overlap = df.incore.aux_e2(mol, auxmol, "int3c1e"), mol.intor("int1e_ovlp")
    charges = ft_ao(auxmol, np.zeros((1, 3)))[0].real
    tensor = np.zeros_like(triples)
    for a, b in np.ndindex(mol.natm, mol.natm):
        own = np.unique(np.r_[aux.slices[a], aux.slices[b]])
        rows, columns = (slice(*mol.aoslice_by_atom()[atom, 2:]) for atom in (a, b))
        system = np.block([[metric[np.ix_(own, own)], charges[own, None]], [charges[own], 0]])
        right = np.dstack([triples[rows, columns][..., own], overlap[rows, columns]])
        tensor[rows, columns][..., own] = np.linalg.solve(system, right.mT).mT[..., :-1]
    return tensor
