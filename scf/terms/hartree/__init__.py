"""The Hartree energy of the density ρ = ρ0 + Δρ̃ + δρ.

ρ0 is a sum of spherical atoms, Δρ̃ = Σ x_P f_P the fit of the change from them, and δρ what
remains. With ṽ the potential of Δρ̃,

    E = (ρ|ρ0) - ½(ρ0|ρ0)  +  ½ xᵀVx + ∫ δρ ṽ

misses the exact energy by ½(δρ|δρ) alone. The first half is `AtomicHartree`. The second is
`PairFitHartree` in the iterations, and `RecentredHartree` at their anchors.
"""

from scf.terms.hartree.atoms import AtomicHartree
from scf.terms.hartree.pair_fit import PairFitHartree
from scf.terms.hartree.recentred import RecentredHartree

__all__ = ["AtomicHartree", "PairFitHartree", "RecentredHartree"]
