"""The package `lri`."""

from typing import TYPE_CHECKING

from lridft._packages import stand_for

if TYPE_CHECKING:
    from lri import *  # noqa: F403

stand_for(__name__, "lri")
