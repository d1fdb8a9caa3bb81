"""How close the kernels come to the machine's limits, and whether they use vector instructions."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

import integrals
from benchmarks.engine.cases import Element, batch, molopt, testbas
from benchmarks.engine.steps import SHG_STEPS, shg_operations, shg_plan, shg_seconds
from benchmarks.engine.timing import best_time, best_times, public_call
from benchmarks.harness import print_table
from integrals.compiled.lanes import WIDTH, splat, total
from integrals.shg import three_index, two_centre

_X86_ARITHMETIC = re.compile(r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\s.*", re.M)


@numba.njit(fastmath={"contract"})
def _multiply_add(count: int, x: float) -> float:
    """Eight independent chains of vector multiply-adds."""
    a, b, c, d = splat(2.0), splat(3.0), splat(4.0), splat(5.0)
    e, f, g, h = splat(6.0), splat(7.0), splat(8.0), splat(9.0)
    for _ in range(count):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
    return total(a + b + c + d + e + f + g + h)


def print_rates() -> None:
    """Arithmetic in the two-centre kernel, and the bandwidth of the calls with a large output."""
    _multiply_add(1, 0.5)
    peak = 1e6 * 8 * 2 * WIDTH / best_time(partial(_multiply_add, 10**6, 0.5)) / 1e9
    header = ["case", *(f"{step}: % of time (Gflop/s)" for step in SHG_STEPS)]
    print_table(f"Steps of the kernel; the core's peak is {peak:.0f} Gflop/s", header, _rates())
    header = ["case", "MB", "GB/s", "GB/s of filling a new array"]
    print_table("Output bandwidth", header, _bandwidths())


def _rates() -> Iterator[list[str]]:
    elements = {"O-TZV2PX": molopt("O-TZV2PX"), "TESTBAS-L2, K=7": testbas(2, 7)}
    for name, element in elements.items():
        for label, deriv in [("overlap", False), ("1/r", False), ("1/r", True)]:
            case = batch(label, element, 64)
            public_call(integrals, case, deriv)()
            seconds, counts = shg_seconds(case, deriv, 0.1), shg_operations(shg_plan(case, deriv))
            cells = [
                f"{100 * t / sum(seconds):.0f}"
                + (f" ({count * case.pairs / t / 1e9:.0f})" if count and t else "")
                for t, count in zip(seconds, counts, strict=True)
            ]
            yield [f"{name} {label}{' + gradient' * deriv}", *cells]


def _bandwidths() -> Iterator[list[Any]]:
    cases = {
        "O-LRI 1/r": batch("1/r", Element(molopt("O-DZVP").auxiliary), 256),
        "Cu-LRI 1/r": batch("1/r", Element(molopt("Cu-DZVP").auxiliary), 64),
        "O-TZV2PX (abã)": batch("(abã)", molopt("O-TZV2PX"), 64),
        "Cu-DZVP (abã)": batch("(abã)", molopt("Cu-DZVP"), 16),
    }
    for name, case in cases.items():
        call = public_call(integrals, case, False)
        size = call().size
        seconds = best_times([call, partial(np.ones, size)])
        yield [name, 8 * size / 1e6, *(8 * size / t / 1e9 for t in seconds)]


def print_instructions() -> None:
    """Count the floating-point instructions of both kernels, with all their subroutines."""
    for label in ("overlap", "(abã)"):
        public_call(integrals, batch(label, molopt("H-DZVP"), 1), False)()
    header = ["kernel", "512-bit", "256-bit", "128-bit", "scalar"]
    rows = map(_instructions, [two_centre._two_centre, three_index._three_index])
    print_table("Floating-point instructions in the assembly (x86 only)", header, rows)


def _instructions(kernel: Any) -> list[Any]:
    # A kernel that was loaded from the disk cannot show its assembly, so compile a copy.
    options = {key: value for key, value in kernel.targetoptions.items() if key != "nopython"}
    copy = numba.njit(**options)(kernel.py_func)
    copy.compile(kernel.signatures[0])
    found = list(_X86_ARITHMETIC.finditer(copy.inspect_asm(copy.signatures[0])))
    packed = [match[0] for match in found if match[1] == "p"]
    widths = [sum(register in line for line in packed) for register in ("zmm", "ymm", "xmm")]
    return [kernel.__name__, *widths, len(found) - len(packed)]
