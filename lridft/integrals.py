"""The package `integrals`."""

from typing import TYPE_CHECKING

from lridft._packages import stand_for

if TYPE_CHECKING:
    from integrals import *  # noqa: F403
    from integrals import library as library

stand_for(__name__, "integrals", "library")
