"""The solid-harmonic Gaussian (SHG) scheme of Golze et al., J. Chem. Phys. 146, 034105 (2017).

Every integral is a short sum of contracted scalars times angular factors,

    (a|O|b) = Σ_j O^(la+lb-j)(R²) Q̃_j(R),      R = R_a - R_b.

`operators` gives the primitive scalars, `scalars` contracts them, `angular` builds Q̃, and
`two_centre` and `three_index` combine them. Each kernel treats eight atom pairs at once.
"""
