"""Reading the name of a functional. What cannot be evaluated in full is refused."""

from __future__ import annotations

import contextlib
import io
import logging
import math
import re
from dataclasses import dataclass
from functools import cache

from pyscf.dft import libxc

from integrals.library import nearest_names
from integrals.library.spelling import name_key
from scf.errors import InputError
from scf.inputs.functionals.libxc_parts import part_numbered, with_omega
from scf.inputs.functionals.names import (
    DISPERSION_NAMES,
    FOREIGN,
    Composite,
    composite_of,
    variant_of,
)

log = logging.getLogger(__name__)

_COMPONENTS = {"HF": 0, "LDA": 1, "GGA": 4, "MGGA": 5}

# From libxc's xc.h.
_HAS_ENERGY, _THREE_DIMENSIONAL, _YUKAWA, _LAPLACIAN = 1, 1 << 7, 1 << 9 | 1 << 12, 1 << 15
_EXCHANGE_KIND, _CORRELATION_KIND, _KINETIC_KIND = 0, 1, 3

_ENDINGS = {
    **dict.fromkeys(("d3bj", "d3(bj)", "d3-bj", "gd3bj"), "d3bj"),
    **dict.fromkeys(("d3zero", "d3(0)", "d3-zero", "gd3", "d3"), "d3zero"),
    "d4": "d4",
}
_DISPERSION = re.compile(rf"(.+?)[-_]({'|'.join(map(re.escape, _ENDINGS))})")
_CONFIGURABLE = re.compile(r"(?<!\w)(?<!cam-)(b3lyp|b3p86|x3lyp)(?!\w)")
_DOUBLE_HYBRID = re.compile(
    r"b2\w*plyp|mpw2plyp|^(rev|x)?d[so]d|xygj?(3|os)|pwpb95|ptpss|0dh|qidh|pbe02|lrcxyg|wb97[xm]\(?2"
)
# Fitted together with a correction that libxc does not hold, by their names there.
_INCOMPLETE = re.compile(
    r"_(W?B97X?_D3?|B97_3C|SSB_D|REVSSB_D|OBLYP_D|OPWLYP_D|OPBE_D|OTPSS_D|CF22D|COACH)$"
)
_VDW_DF = re.compile(r"VDW|_DF3_")  # libxc holds their semi-local parts alone


@dataclass(frozen=True)
class Functional:
    """The parts of an exchange-correlation functional.

    Attributes:
        code: PySCF's name for all but the dispersion, registered there if ω is not libxc's.
        components: what the semi-local part reads: 0 if there is none, 1 (ρ), 4 (∇ρ) or 5 (τ).
        short_range, long_range: the shares of exact exchange, split by erf(ωr).
        non_local: the VV10 parameters ((b, C), share) of each non-local part.
        dispersion: "d3bj", "d3zero", "d4" or None.
        dispersion_for: what the dispersion packages call this functional.
        composite: the recipe, if the functional was fitted together with its corrections.
    """

    code: str
    components: int
    short_range: float
    long_range: float
    omega: float
    non_local: tuple[tuple[tuple[float, float], float], ...]
    dispersion: str | None
    dispersion_for: str
    composite: Composite | None = None

    @property
    def is_hybrid(self) -> bool:
        """Whether any exact exchange enters."""
        return bool(self.short_range or self.long_range)


def parse_functional(name: str, omega: float | None = None) -> Functional:
    """The functional of this name, which may end in `-d3bj`, `-d3zero` or `-d4` for dispersion.

    It logs what the name may be mistaken for.
    """
    if composite := composite_of(name):
        return _whole_method(composite, omega, name)
    base, ending = _split(name)
    dispersion = _ENDINGS.get(ending)
    _check_name(base, dispersion, name)
    # These were fitted with their dispersion correction, and are others without it.
    refitted = dispersion is not None and name_key(base) in {"wb97x", "wb97m", "b97m"}
    if refitted:
        method = name_key(base)
        is_refitted = (method, dispersion) == ("wb97x", "d3zero")
        code = "hyb_gga_xc_wb97x_d3" if is_refitted else f"{method}_v"
    else:
        code = _code(base, name)
        _check_parts(code, name)
        method = _dispersion_names().get(_recipe(code), base) if dispersion else base
    non_local = () if refitted else libxc.nlc_coeff(code)
    if non_local and dispersion:
        raise InputError(f"{name!r} would count dispersion twice: VV10 is part of {base!r}")
    tuned, short_range, long_range, omega = _exact_exchange(code, omega, name)
    _log_ambiguities(base, ending, code)
    return Functional(
        code=tuned,
        components=_COMPONENTS[libxc.xc_type(tuned)],
        short_range=short_range,
        long_range=long_range,
        omega=omega,
        non_local=non_local,
        dispersion=dispersion,
        dispersion_for=method,
    )


def _whole_method(method: Composite, omega: float | None, name: str) -> Functional:
    code, short_range, long_range, default_omega = _exact_exchange(method.code, omega, name)
    return Functional(
        code=code,
        components=_COMPONENTS[libxc.xc_type(code)],
        short_range=short_range,
        long_range=long_range,
        omega=default_omega,
        non_local=(),
        dispersion=method.dispersion,
        dispersion_for=method.parameters,
        composite=method,
    )


def same_functional(first: str, second: str) -> bool:
    """Whether two names spell one functional, dispersion aside."""
    try:
        one, other = (_recipe(_code(_split(name)[0], name)) for name in (first, second))
    except InputError:
        return name_key(first) == name_key(second)
    return one == other


def variant(name: str) -> str | None:
    """Which form of the functional is taken, if programs differ on it."""
    return variant_of(_split(name)[0])


def _split(name: str) -> tuple[str, str]:
    """The name without its ending for dispersion, and that ending."""
    plain = name.strip().lower().replace("ω", "w")
    return (match[1], match[2]) if (match := _DISPERSION.fullmatch(plain)) else (plain, "")


def _check_name(base: str, dispersion: str | None, name: str) -> None:
    if _DOUBLE_HYBRID.search(re.sub(r"[-_]", "", base)):
        raise InputError(f"{name!r} is a double hybrid, and its MP2 part is not available")
    if re.search(r"[-_+]3c", base):
        raise InputError(
            f"{name!r} needs a correction that is not available; "
            "the 3c methods are r2scan-3c, b97-3c and wb97x-3c, with no further ending"
        )
    if re.search(r"[-_+]d[2-9]", base):  # PySCF's parser would drop such an ending
        raise InputError(
            f"{name!r} needs a correction that is not available; -d3bj, -d3zero and -d4 are"
        )
    if "vdw" in base:
        raise InputError(f"{name!r} needs the non-local part of vdW-DF, which is not available")
    if name_key(base) == "b97" and dispersion:
        raise InputError(
            f"{name!r} may mean several methods; Grimme's GGA is b97-d3bj or b97-d3zero"
        )


def _exact_exchange(code: str, omega: float | None, name: str) -> tuple[str, float, float, float]:
    """The code with this ω, the shares at short and at long range, and ω."""
    try:
        default_omega, long_range, difference = libxc.rsh_coeff(code)
    except (KeyError, ValueError, AssertionError, AttributeError):
        raise InputError(f"{name!r} has a range separation that is not a single erf") from None
    if omega is not None and not default_omega:
        raise InputError(f"omega was given, but {name!r} is not a range-separated hybrid")
    if omega is not None:
        code = with_omega(code, float(omega))
        if not math.isclose(libxc.rsh_coeff(code)[0], omega):
            raise InputError(f"libxc does not let the omega of {name!r} be changed")
    short_range = long_range + difference if default_omega else libxc.hybrid_coeff(code)
    return (
        code,
        float(short_range),
        float(long_range if default_omega else short_range),
        float(default_omega if omega is None else omega),
    )


def _code(base: str, name: str) -> str:
    """What PySCF must be given. Its own reading of a name comes first."""
    if code := _pyscf_spelling(base) or FOREIGN.get(name_key(base)):
        return code
    # Dashes may stand anywhere, as in Turbomole's b3-lyp, but are not to join libxc's numbers.
    if re.fullmatch(r"[a-z][\w-]+", base) and (code := _pyscf_spelling(name_key(base))):
        return code
    short = (
        re.sub(r"^(HYB_)?M?(LDA|GGA)_XC_", "", key) for key in [*libxc.XC_CODES, *libxc.XC_ALIAS]
    )
    known = sorted({key.lower() for key in short if not re.search(r"(LDA|GGA)_", key)} | {*FOREIGN})
    raise InputError(f"unknown functional {name!r}{nearest_names(base, known)}")


def _pyscf_spelling(code: str) -> str | None:
    """`code` as PySCF reads it. There a dash may also subtract, so a whole name is tried first."""
    for spelling in (code.replace("-", "_"), code) if re.fullmatch(r"[\w-]+", code) else (code,):
        try:
            with contextlib.redirect_stderr(io.StringIO()) as remarks:
                shares, parts = libxc.parse_xc(spelling)
        except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError):
            continue
        # PySCF remarks on several matches, and takes any but a kinetic one by chance.
        matches = re.findall(r"'(\w*(?:LDA|GGA)_[XC]+_\w+)'", remarks.getvalue().partition("]")[0])
        if len(matches) > 1:
            raise InputError(f"{code!r} may mean {' or '.join(sorted(matches)).lower()}; name one")
        factors = [*shares, *(factor for _, factor in parts)]
        subtracts = re.fullmatch(r"[\w-]+", code) and "-" in spelling and min(factors) < 0
        if any(factors) and all(map(math.isfinite, factors)) and not subtracts:
            return _CONFIGURABLE.sub(_with_rpa, spelling)
    return None


def _with_rpa(name: re.Match[str]) -> str:
    """The name, or Gaussian's form of it where PySCF's `B3LYP_WITH_VWN5` gives it to another."""
    key = name[0].upper()
    return name[0] if libxc.XC_CODES[key] == libxc.XC_CODES[f"{key}G"] else f"{name[0]}g"


def _recipe(code: str) -> tuple[object, ...]:
    """What all spellings of a functional share: exact exchange, and libxc's parts by weight."""
    shares, parts = libxc.parse_xc(code)
    weights = sorted((int(number), round(factor, 9)) for number, factor in parts if factor)
    return *(round(share, 9) for share in shares), *weights


@cache
def _dispersion_names() -> dict[tuple[object, ...], str]:
    codes = {
        _pyscf_spelling(spelling) or FOREIGN.get(spelling): name
        for spelling, name in DISPERSION_NAMES.items()
    }
    return {_recipe(code): name for code, name in codes.items() if code}


def _log_ambiguities(base: str, ending: str, code: str) -> None:
    if base != code and (remark := variant_of(base)):  # PySCF's own names mean what they do there
        log.info("%s.", remark)
    if ending == "d3":
        log.info("-d3 is taken as zero damping, -d3zero. Becke-Johnson damping is -d3bj.")
    shares, parts = libxc.parse_xc(code)
    kinds = {part.kind for number, _ in parts if (part := part_numbered(int(number)))}
    if kinds == {_EXCHANGE_KIND} and not code.endswith(","):
        log.warning(
            "%r is exchange alone, without the correlation that svwn, blyp or pbe have. "
            "If that is meant, write it with a comma at the end.",
            base,
        )
    if kinds == {_CORRELATION_KIND} and not any(shares) and not code.startswith(","):
        log.warning(
            "%r is correlation alone, without the exchange that svwn, blyp or pbe have. "
            "If that is meant, write it with a comma in front.",
            base,
        )


def _check_parts(code: str, name: str) -> None:
    for number, _ in libxc.parse_xc(code)[1]:
        if (part := part_numbered(int(number))) is None:
            raise InputError(f"unknown functional {name!r}: libxc has no number {number}")
        libxc_name, flags, kind, _ = part
        reasons = {
            "is a potential without an energy": not flags & _HAS_ENERGY,
            "is not for three dimensions": not flags & _THREE_DIMENSIONAL,
            "is a kinetic-energy functional": kind == _KINETIC_KIND,
            "has a Yukawa kernel, which is not available": flags & _YUKAWA,
            "needs a correction of its own that is not available": _INCOMPLETE.search(libxc_name),
            "needs the non-local part of vdW-DF, which is not available": _VDW_DF.search(
                libxc_name
            ),
            "needs the rVV10 kernel, which is not available": "RVV10" in libxc_name,
            "needs the Laplacian of the density, which is not available": flags & _LAPLACIAN,
        }
        for reason, holds in reasons.items():
            if holds:
                raise InputError(f"the functional {name!r} ({libxc_name}) {reason}")
