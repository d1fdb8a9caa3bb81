"""What every compiled kernel stands on: the compiler's settings, vector types and work arrays."""

import sys

from integrals.machinery import ranks

sys.modules[f"{__name__}.ranks"] = ranks  # a released path
