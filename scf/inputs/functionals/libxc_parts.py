"""What libxc knows of a functional and PySCF does not pass on, from libxc's own C interface."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any, NamedTuple

from pyscf.dft import libxc


class Part(NamedTuple):
    """One of libxc's functionals. `flags` and `kind` are those of its header xc.h."""

    name: str
    flags: int
    kind: int
    parameters: tuple[str, ...]


@cache
def part_numbered(number: int) -> Part | None:
    """The functional with this number, if there is one."""
    if number not in _names():
        return None
    holder = libxc.XCFunctionalCache(number)
    info = _call("xc_func_get_info", ctypes.c_void_p, holder.xc_objs[0])
    flags, kind, count = (
        _call(f"xc_func_info_get_{what}", ctypes.c_int, info)
        for what in ("flags", "kind", "n_ext_params")
    )
    names = (
        _call("xc_func_info_get_ext_params_name", ctypes.c_char_p, info, i) for i in range(count)
    )
    return Part(_names()[number], flags, kind, tuple(name.decode() for name in names))


@cache
def with_omega(code: str, omega: float) -> str:
    """A name under which PySCF knows the functional `code` with another ω.

    PySCF's own `omega=` sets ω in every component. That spoils HSE, which also holds one at ω = 0.
    So the functional's named parameters are set instead.
    """
    shares, parts = libxc.parse_xc(code)
    values = {}
    for number, _ in parts:
        part = part_numbered(int(number))
        if part and (
            omegas := {name: omega for name in part.parameters if name.startswith("_omega")}
        ):
            values[number] = omegas
    name = f"{code}@omega={omega!r}"
    explicit = (*shares[:2], omega) if shares[2] else None  # from SR_HF(ω) and the like
    libxc.register_custom_functional_(name, code, ext_params=values, hyb=explicit)
    return name


@cache
def _names() -> dict[int, str]:
    return {int(number): name for name, number in libxc.available_libxc_functionals().items()}


def _call(symbol: str, result: Any, pointer: Any, *integers: int) -> Any:
    prototype = ctypes.CFUNCTYPE(result, ctypes.c_void_p, *[ctypes.c_int] * len(integers))
    return prototype((symbol, libxc._itrf))(pointer, *integers)
