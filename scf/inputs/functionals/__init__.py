"""From the name of a functional to its parts."""

from scf.inputs.functionals.names import composite_of
from scf.inputs.functionals.parsing import Functional, parse_functional, same_functional, variant

__all__ = ["Functional", "composite_of", "parse_functional", "same_functional", "variant"]
