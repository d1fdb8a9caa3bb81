"""The package `scf.inputs`."""

from typing import TYPE_CHECKING

from lridft._packages import stand_for

if TYPE_CHECKING:
    from scf.inputs import *  # noqa: F403

stand_for(__name__, "scf.inputs")
