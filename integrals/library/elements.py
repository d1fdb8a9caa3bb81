"""The symbols of the elements."""

import re

_PERIODS = """
H He
Li Be B C N O F Ne
Na Mg Al Si P S Cl Ar
K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe
Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn
Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""

SYMBOLS = tuple(_PERIODS.split())
"""In the order of their atomic numbers, from hydrogen on."""

ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(SYMBOLS, start=1)}


def standard_symbol(text: str) -> str | None:
    """`Cl` for `cl` or `CL`; None for what is no element."""
    symbol = text.capitalize()
    return symbol if text.isascii() and symbol in ATOMIC_NUMBERS else None


def element_of(label: str) -> str:
    """The element in one of PySCF's atom labels, such as `O1` or `GHOST-O`."""
    return re.sub(r"^(ghost|x)[-_:]|[^a-z]", "", label.lower()).capitalize()


def atomic_number(label: str) -> int:
    """That of the element in a label, also of a ghost. A dummy atom has 0."""
    return ATOMIC_NUMBERS.get(element_of(label), 0)
