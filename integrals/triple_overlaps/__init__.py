"""The overlap of three functions on any centres, by Obara and Saika's recursion along each axis.

A multipole is the case in which the first of them is a power with the exponent zero.
"""

from integrals.triple_overlaps.driver import Factor, triple_overlap

__all__ = ["Factor", "triple_overlap"]
