"""Methods that were fitted as a whole: a functional with its corrections, and often its basis."""

from __future__ import annotations

import re
from typing import NamedTuple

from integrals.library.spelling import name_key


class Composite(NamedTuple):
    """The recipe of one method. Its VV10 part, if libxc's functional has one, is left out.

    Attributes:
        code: PySCF's name of the functional.
        dispersion, parameters: the model, and the name of its parameters in dftd3 or dftd4.
        three_body: whether D3 has its three-body term. D4 always has.
        charge_scaling: D4's `ga` and `gc`, if they are not the usual ones.
        basis_correction: the method and the basis, as dftd3's geometric counterpoise names them.
    """

    name: str
    code: str
    dispersion: str
    parameters: str
    basis: str | None = None
    three_body: bool = False
    charge_scaling: tuple[float, float] | None = None
    basis_correction: tuple[str, str] | None = None


_COMPOSITES = {
    # Grimme, Hansen, Ehlert and Mewes, J. Chem. Phys. 154, 064103 (2021)
    "r2scan3c": Composite(
        "r2SCAN-3c",
        "r2scan",
        "d4",
        "r2scan-3c",
        "def2-mTZVPP",
        charge_scaling=(2.0, 1.0),
        basis_correction=("r2scan3c", "def2mtzvpp"),
    ),
    # Brandenburg, Bannwarth, Hansen and Grimme, J. Chem. Phys. 148, 064104 (2018)
    "b973c": Composite(
        "B97-3c",
        "gga_xc_b97_3c",
        "d3bj",
        "b973c",
        "def2-mTZVP",
        three_body=True,
        basis_correction=("b973c", "def2mtzvp"),
    ),
    # Müller, Hansen and Grimme, J. Chem. Phys. 158, 014103 (2023)
    "wb97x3c": Composite("ωB97X-3c", "wb97x_v", "d4", "wb97x-3c", "vDZP"),
    # Grimme's GGA B97-D, not Becke's hybrid B97: Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32,
    # 1456 (2011)
    "b97d3bj": Composite("B97-D3(BJ)", "gga_xc_b97_d", "d3bj", "b97d"),
    "b97d3zero": Composite("B97-D3(0)", "gga_xc_b97_d", "d3zero", "b97d"),
}
_COMPOSITES |= {"b97dd3bj": _COMPOSITES["b97d3bj"], "b97d30": _COMPOSITES["b97d3zero"]}


def composite_of(name: str) -> Composite | None:
    """The method of this name, if it is one of these."""
    plain = re.sub(r"[()]", "", name.lower().replace("ω", "w").replace("²", "2"))
    return _COMPOSITES.get(name_key(plain))
