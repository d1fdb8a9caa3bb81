"""The Coulomb field of an auxiliary expansion in a crystal, by Ewald's split.

Each function f is a smooth part σ, which plane waves carry, plus a compact part f - σ that has no
multipoles and so no field outside itself. A Gaussian wider than exp(-βr²) is all smooth. A narrower
one has for σ the Gaussian of exponent β with the same multipole.

The kernel is 4π/G², with a positive constant at G = 0. The true density is neutral, so any constant
gives the same energy. A positive one keeps the fit from taking on charge.
"""

from lri.ewald.fields import PeriodicFields
from lri.ewald.interaction import PeriodicInteraction
from lri.ewald.residual import ResidualWaves
from lri.ewald.waves import PlaneWaves

__all__ = ["PeriodicFields", "PeriodicInteraction", "PlaneWaves", "ResidualWaves"]
