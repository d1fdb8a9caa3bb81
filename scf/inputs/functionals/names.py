"""The names of functionals: in other programs, in the dispersion packages, and the 3c methods."""

from __future__ import annotations

import re
from typing import NamedTuple

from integrals.library.spelling import name_key

FOREIGN = {
    # Gaussian's, which join the names of exchange and correlation
    "lsda": "svwn",
    "svwn5": "svwn",
    "svwn3": "slater,vwnrpa",
    "pbepbe": "pbe",
    "pw91pw91": "pw91",
    "tpsstpss": "tpss",
    "revtpssrevtpss": "revtpss",
    "bpw91": "b88,pw91",
    "bvp86": "b88,p86vwn",
    "mpwpw91": "mpw91,pw91",
    "mpwlyp": "mpw91,lyp",
    "mpw1pw91": "mpw1pw",
    "hseh1pbe": "hse06",
    "hfs": "slater,",
    "hfb": "b88,",
    "thcth": "mgga_x_tau_hcth,gga_c_tau_hcth",
    "thcthhyb": "hyb_mgga_x_tau_hcth,gga_c_hyb_tau_hcth",
    # Turbomole's and ORCA's
    "lsd": "svwn",
    "pwlda": "slater,pw",
    "bp": "bp86",
    "bhlyp": "bhandhlyp",
    "mpwpw": "mpw91,pw91",
    "rpw86pbe": "rpw86,pbe",
    # Those that libxc holds in two halves
    "am05": "gga_x_am05,gga_c_am05",
    "apbe": "gga_x_apbe,gga_c_apbe",
    "bmk": "hyb_mgga_x_bmk,gga_c_bmk",
    "m08hx": "hyb_mgga_x_m08_hx,mgga_c_m08_hx",
    "m08so": "hyb_mgga_x_m08_so,mgga_c_m08_so",
    "m11": "hyb_mgga_x_m11,mgga_c_m11",
    "pbeint": "gga_x_pbeint,gga_c_pbeint",
    "revm06": "hyb_mgga_x_revm06,mgga_c_revm06",
    "revm06l": "mgga_x_revm06_l,mgga_c_revm06_l",
    "revm11": "hyb_mgga_x_revm11,mgga_c_revm11",
    "revtm": "mgga_x_revtm,mgga_c_revtm",
    "tm": "mgga_x_tm,mgga_c_tm",
    "xpbe": "gga_x_xpbe,gga_c_xpbe",
}
"""PySCF's code for each name, which is written without dashes."""

_RPA = "the RPA form of VWN, as in Gaussian"
_VARIANTS = {
    "svwn": "VWN5; Gaussian's SVWN and LSDA are svwn3",
    "svwn3": f"{_RPA}, which calls it functional III",
    "b3lyp": f"{_RPA}; Turbomole's and ORCA's B3LYP is b3lyp5",
    "x3lyp": f"{_RPA}; with VWN5 it is x3lyp5",
    "b3p86": f"{_RPA}; with VWN5 it is b3p86v5",
    "bp86": "the local correlation of Perdew and Zunger, as in Gaussian; Turbomole's b-p is bvp86",
}
_VARIANTS |= {name: _VARIANTS[FOREIGN[name]] for name in ("lsda", "lsd", "bp")}

_SAME_NAME = """
    am05 b1b95 b1lyp b3lyp b3pw91 b971 b972 bhlyp blyp bmk bop bp bpbe camb3lyp hcth120 hcth407 hf
    hse03 hse06 hse12 hse12s hsesol lcblyp lcwpbe m05 m052x m06 m062x m06hf m06l m08hx m11 m11l
    mn12l mn12sx mn15 mn15l mpw1b95 mpw1kcis mpw1lyp mpw1pw mpwb1k mpwkcis1k mpwlyp mpwpw n12 n12sx
    o3lyp olyp opbe pbe pbe0 pbe1kcis pbesol pkzb pw6b95 pw91 pwb6k r2scan r2scan0 r2scan50 r2scanh
    revpbe revpbe0 revtpss revtpssh rpbe rpw86pbe rscan scan sogga11x tpss tpss0 tpss1kcis tpssh
    wb97 x3lyp xlyp camqtp01
"""
DISPERSION_NAMES = {name: name for name in _SAME_NAME.split()} | {
    "b3lyp5": "b3lyp",  # one set of parameters serves both forms of VWN
    "0.2*hf+0.08*slater+0.72*b88,0.81*lyp+0.19*vwnrpa": "b3lyp",
    "hyb_gga_xc_b3lyp3": "b3lyp",
    "hyb_gga_xc_b3lyp5": "b3lyp",
    "hyb_gga_xc_mpw1lyp": "mpw1lyp",
    "x3lyp5": "x3lyp",
    "b3p86": "b3p",
    "b3p86v5": "b3p",
    "bvp86": "bp",
    "bpw91": "bpw",
    "b1pw91": "b1pw",
    "0.25*hf+0.75*pbe,pbe": "pbe0",
    "0.5*hf+0.5*b88,lyp": "bhlyp",
    "0.1*hf+0.9*tpss,tpss": "tpssh",
    "hyb_mgga_xc_tpss0": "tpss0",
    "thcth": "tauhcth",
    "thcthhyb": "tauhcthhyb",
}
"""For one spelling of each functional, the name of its parameters in dftd3 and dftd4."""


def variant_of(name: str) -> str | None:
    """Which form a name stands for here, if programs differ on it."""
    variant = _VARIANTS.get(name_key(name))
    return variant and f"{name} is taken with {variant}"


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
