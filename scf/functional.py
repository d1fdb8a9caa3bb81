"""From the name of a functional to its parts. What cannot be evaluated in full is refused."""

from __future__ import annotations

import contextlib
import io
import math
import re
from dataclasses import dataclass

from pyscf.dft import libxc

from integrals.library import nearest_names
from scf.errors import InputError
from scf.libxc_parts import part_numbered, with_omega

_COMPONENTS = {"HF": 0, "LDA": 1, "GGA": 4, "MGGA": 5}

# From libxc's xc.h.
_HAS_ENERGY, _THREE_DIMENSIONAL, _YUKAWA, _KINETIC_KIND = 1, 1 << 7, 1 << 9 | 1 << 12, 3

_LAPLACIAN = 1 << 15

_DISPERSION = re.compile(r"(.+?)[-_](d3bj|d3\(bj\)|d4)")
_DOUBLE_HYBRID = re.compile(
    r"b2\w*plyp|mpw2plyp|^(rev|x)?d[so]d|xygj?(3|os)|pwpb95|ptpss|0dh|qidh|pbe02|lrcxyg|wb97[xm]\(?2"
)
# Fitted together with a correction that libxc does not hold, by their names there.
_INCOMPLETE = re.compile(
    r"_(W?B97X?_D3?|B97_3C|SSB_D|REVSSB_D|OBLYP_D|OPWLYP_D|OPBE_D|OTPSS_D|CF22D|COACH)$"
)


@dataclass(frozen=True)
class Functional:
    """The parts of an exchange-correlation functional.

    Attributes:
        code: PySCF's name for all but the dispersion, registered there if ω is not libxc's.
        components: what the semi-local part reads: 0 if there is none, 1 (ρ), 4 (∇ρ) or 5 (τ).
        short_range, long_range: the shares of exact exchange, split by erf(ωr).
        non_local: the VV10 parameters ((b, C), share) of each non-local part.
        dispersion: "d3bj", "d4" or None, with the parameters of the functional `dispersion_for`.
    """

    code: str
    components: int
    short_range: float
    long_range: float
    omega: float
    non_local: tuple[tuple[tuple[float, float], float], ...]
    dispersion: str | None
    dispersion_for: str

    @property
    def is_hybrid(self) -> bool:
        """Whether any exact exchange enters."""
        return bool(self.short_range or self.long_range)


def parse_functional(name: str, omega: float | None = None) -> Functional:
    """The functional that PySCF knows by `name`, with `-d3bj` or `-d4` for dispersion."""
    plain = name.strip().lower().replace("ω", "w")
    base, dispersion = match.groups() if (match := _DISPERSION.fullmatch(plain)) else (plain, None)
    if _DOUBLE_HYBRID.search(re.sub(r"[-_]", "", base)):
        raise InputError(f"{name!r} is a double hybrid, and its MP2 part is not available")
    if re.search(r"[-_+](3c|d[2-9])", base):  # PySCF's parser would drop such an ending
        raise InputError(f"{name!r} needs a correction that is not available; -d3bj and -d4 are")
    if base == "b97" and dispersion:
        raise InputError(f"{name!r} may mean Becke's hybrid or Grimme's GGA, and is not available")
    # In these, the dispersion correction takes the place of VV10.
    replaces_vv10 = dispersion is not None and base in {"wb97x", "wb97m", "b97m"}
    code = _spelling(f"{base}-v" if replaces_vv10 else base, name)
    _check_parts(code, name)
    try:
        own_omega, long_range, difference = libxc.rsh_coeff(code)
    except (KeyError, ValueError, AssertionError, AttributeError):
        raise InputError(f"{name!r} has a range separation that is not a single erf") from None
    if omega is not None and not own_omega:
        raise InputError(f"omega was given, but {name!r} is not a range-separated hybrid")
    if omega is not None:
        code = with_omega(code, float(omega))
        if not math.isclose(libxc.rsh_coeff(code)[0], omega):
            raise InputError(f"libxc does not let the omega of {name!r} be changed")
    short_range = long_range + difference if own_omega else libxc.hybrid_coeff(code)
    non_local = () if replaces_vv10 else libxc.nlc_coeff(code)
    if non_local and dispersion:
        raise InputError(f"{name!r} would count dispersion twice: VV10 is part of {base!r}")
    return Functional(
        code=code,
        components=_COMPONENTS[libxc.xc_type(code)],
        short_range=float(short_range),
        long_range=float(long_range if own_omega else short_range),
        omega=float(own_omega if omega is None else omega),
        non_local=non_local,
        dispersion=dispersion and re.sub(r"[()]", "", dispersion),
        dispersion_for=base,
    )


def _spelling(code: str, name: str) -> str:
    """`code` as PySCF reads it. There a dash may also subtract, so a whole name is tried first."""
    for spelling in (code.replace("-", "_"), code) if re.fullmatch(r"[\w-]+", code) else (code,):
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                shares, parts = libxc.parse_xc(spelling)
        except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
            continue
        factors = [*shares, *(factor for _, factor in parts)]
        subtracts = re.fullmatch(r"[\w-]+", code) and "-" in spelling and min(factors) < 0
        if any(factors) and all(map(math.isfinite, factors)) and not subtracts:
            return spelling
    short = (
        re.sub(r"^(HYB_)?M?(LDA|GGA)_XC_", "", key) for key in [*libxc.XC_CODES, *libxc.XC_ALIAS]
    )
    known = sorted({key.lower() for key in short if not re.search(r"(LDA|GGA)_", key)})
    raise InputError(f"unknown functional {name!r}{nearest_names(code, known)}")


def _check_parts(code: str, name: str) -> None:
    for number, _ in libxc.parse_xc(code)[1]:
        if (part := part_numbered(int(number))) is None:
            raise InputError(f"unknown functional {name!r}: libxc has no number {number}")
        own_name, flags, kind, _ = part
        reasons = {
            "is a potential without an energy": not flags & _HAS_ENERGY,
            "is not for three dimensions": not flags & _THREE_DIMENSIONAL,
            "is a kinetic-energy functional": kind == _KINETIC_KIND,
            "has a Yukawa kernel, which is not available": flags & _YUKAWA,
            "needs a correction of its own that is not available": _INCOMPLETE.search(own_name),
            "needs the rVV10 kernel, which is not available": "RVV10" in own_name,
            "needs the Laplacian of the density, which is not available": flags & _LAPLACIAN,
        }
        for reason, holds in reasons.items():
            if holds:
                raise InputError(f"the functional {name!r} ({own_name}) {reason}")
