"""The long waves of a crystal's density and potential, through the pair fit, and their screening.

A potential v moves the charge -ℓ(r) (v(r) - μ) in a metal, for the density ℓ of the states at the
Fermi level μ. Vacuum and insulating parts have none, so the model needs no parameter: Herbst and
Levitt, J. Phys.: Condens. Matter 33, 085503 (2021).
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

from integrals.arrays import Floats
from lri import LocalFit
from lri.ewald import PlaneWaves
from lri.ewald.points import WavesAtPoints
from lri.ewald.split import Split
from lri.ewald.waves import Transform
from scf.terms.grid import Grid
from scf.terms.on_grid import potential_matrix

_CUTOFF = 2.5  # bohr⁻¹
_BLUR = 0.3  # bohr²: a wave shorter than the electrons' own is screened less
_SMOOTHING = 0.7  # bohr², on ℓ: the ripples of a sharp cut-off would make the vacuum a metal


class LongWaves:
    """A density is held as ∫ exp(-iG·r) ρ, and a potential by its Fourier coefficients.

    `across` is the cell vector that spans the vacuum, if there is a dipole correction.
    """

    def __init__(self, fit: LocalFit, grid: Grid, across: Floats | None) -> None:
        self._fit, self._waves = fit, (waves := PlaneWaves(grid.supercell, _CUTOFF))
        self._grid, self._at_points = grid, WavesAtPoints(waves, grid.points, 1e-5)
        primitives = Split.of(fit.auxiliary, np.inf).smooth
        self._expansion, self._transform = primitives.expansion, Transform(waves, primitives.basis)
        self._box = [fft.next_fast_len(int(2 * extent + 1)) for extent in waves.extents]
        self._height = np.zeros(len(waves.squares), complex)
        if across is not None:  # z about the slab's middle, with a soft step in the vacuum
            heights = fit.auxiliary.centres @ across / (across @ across)
            turns = waves.vectors @ across
            along = np.isclose(turns**2, waves.squares * (across @ across))
            phases = np.exp(-0.5j * turns * (heights.min() + heights.max() + 1) - waves.squares)
            self._height[along] = 1j * np.linalg.norm(across) * phases[along] / turns[along]

    def of_density(self, density: Floats) -> Floats:
        """The waves of density matrices of shape (spin, n, N·n), followed by their charge."""
        coefficients = self._fit.coefficients(density.sum(axis=0))
        charge = self._fit.charges @ coefficients
        return np.append(self._transform(self._expansion @ coefficients), charge)

    def matrix(self, potential: Floats) -> Floats:
        """That of a potential. From the fit, its errors would fill near-dependent functions."""
        return potential_matrix(self._grid, self._at_points.values(potential, 0 * potential)[0])

    def potential(self, density: Floats) -> Floats:
        """That of a neutral density."""
        dipole = 2 * np.vdot(self._height, density).real
        return self._waves.kernel * density + 4 * np.pi / self._waves.volume * dipole * self._height

    def screened(self, density: Floats, at_fermi_level: Floats) -> Floats:
        """What remains of a neutral density once these states have answered its potential."""
        smooth = np.exp(-_SMOOTHING * self._waves.squares) * at_fermi_level[:-1]
        states = self._in_box(smooth) + at_fermi_level[-1].real
        states = states.clip(0) + 1e-30

        blur = np.exp(-_BLUR * self._waves.squares)

        def product(vector: Floats) -> Floats:
            potential = self._in_box(blur * self.potential(total := vector.view(complex)))
            moved = states * (potential - np.vdot(states, potential) / states.sum())
            in_waves = fft.fftn(moved, norm="forward")[tuple(self._waves.orders.T)]
            return self.potential(total + blur * in_waves).view(float)

        shape, kernel = (2 * len(density),) * 2, np.repeat(self._waves.kernel, 2)
        scales = 1 / (kernel * (1 + kernel * states.mean() * np.repeat(blur, 2) ** 2))
        remainder, _ = cg(
            LinearOperator(shape, product, dtype=float),
            self.potential(density).view(float),
            rtol=1e-5,
            maxiter=300,
            M=LinearOperator(shape, scales.__mul__, dtype=float),
        )
        return remainder.view(complex)

    def _in_box(self, waves: Floats) -> Floats:
        box = np.zeros(self._box, complex)
        box[tuple(self._waves.orders.T)] = waves
        return 2 * fft.ifftn(box, norm="forward").real
