"""PySCF's response with exact integrals, diagonalised whole, so that it can skip no root."""

import numpy as np

EV = 27.211386246


def products(mean_field, triplets=False):
    """A and B, from PySCF's own operator on all unit vectors, or from its `get_ab`."""
    method = mean_field.TDA()
    if hasattr(mean_field, "with_solvent") or triplets or getattr(mean_field, "do_nlc", bool)():
        from pyscf.tdscf.rhf import TDHF

        method.singlet = not triplets
        apply, diagonal = TDHF.gen_vind(method)
        size = len(diagonal) // 2
        columns = apply(np.eye(size, 2 * size))
        return columns[:, :size], -columns[:, size:]
    a, b = method.get_ab()
    if isinstance(a, np.ndarray):
        return tuple(matrix.reshape(a[0, 0].size, -1) for matrix in (a, b))

    def joined(*blocks):
        aa, ab, bb = (
            block.reshape(np.prod(block.shape[:2]), block[:1, :1].size) for block in blocks
        )
        return np.block([[aa, ab], [ab.T, bb]])

    return joined(*a), joined(*b)


def spectrum(mean_field, tda=False, triplets=False):
    """All excitation energies and oscillator strengths."""
    a, b = products(mean_field, triplets)
    if tda:
        energies, plus = np.linalg.eigh(a)
    else:
        root = np.linalg.cholesky(a - b)
        squares, vectors = np.linalg.eigh(root.T @ (a + b) @ root)
        energies = np.sign(squares) * abs(squares) ** 0.5
        plus = root @ vectors / abs(squares) ** 0.25
    dipoles = dipoles_of(mean_field) @ plus
    return energies, 2 / 3 * energies * np.sum(dipoles**2, axis=0) * (not triplets)


def dipoles_of(mean_field):
    position, filled = mean_field.mol.intor("int1e_r"), np.atleast_2d(mean_field.mo_occ) > 0
    spins = np.reshape(mean_field.mo_coeff, (len(filled), mean_field.mol.nao, -1))
    blocks = [c[:, full].T @ position @ c[:, ~full] for c, full in zip(spins, filled, strict=True)]
    return np.hstack([block.reshape(3, -1) for block in blocks]) * (2 / len(filled)) ** 0.5
