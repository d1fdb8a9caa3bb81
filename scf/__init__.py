"""Kohn-Sham DFT with a local resolution of the identity.

Users reach it as `lridft`. Its folders are layers, which docs/developing.md shows.
The names in `__init__.pyi` are imported on first use, so that the command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
