"""The passes over a grid. All the work on a block is one kernel, and so free of the GIL."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from integrals.arrays import Floats, Indices
from integrals.compiled.jit import kernel, returns_array, subroutine
from integrals.compiled.scratch import scratch, shaped
from integrals.compiled.sharing import TURN, in_turns, next_task
from integrals.points import block_of
from scf.resources import in_parallel
from scf.terms.grid import bloch, staircase  # noqa: F401, since kernels are kept by their imports
from scf.terms.grid.blocks import Grid
from scf.terms.grid.contraction import TAU, Precision, Room, add_density, add_matrix, partners_of
from scf.terms.grid.functional import NO_FUNCTIONAL, ROWS, Libxc, add_potential
from scf.terms.grid.orbitals import Tables, add_slopes, evaluate

NO_VALUES, NO_MATRICES = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))


class Density(NamedTuple):
    """ρ is `base` plus the density of the prepared `matrices`. Either may be empty.

    Attributes:
        base, noted: (spin, component, point). The second receives as many components as it has.
        smaller: by so many decades the functions count less, since the matrices are a change.
    """

    spins: int
    components: int
    matrices: Floats = NO_MATRICES
    base: Floats = NO_VALUES
    noted: Floats = NO_VALUES
    smaller: int = 0


class Potential(NamedTuple):
    """That of a functional, plus a (component, point) array that acts on both spins."""

    fixed: Floats = np.empty((0, 0))
    functional: Libxc = NO_FUNCTIONAL


class _Blocks(NamedTuple):
    """A grid's blocks end to end."""

    points: Floats
    first_point: Indices
    weights: Floats
    shells: Indices
    magnitudes: Indices
    first_shell: Indices
    functions: Tables
    contraction: Any


class _Work(NamedTuple):
    room: Room
    shells: Indices
    gaussians: Floats
    orbitals: Floats
    applied: Floats
    partners: Floats
    fields: Floats  # the density, the potential, the energy and libxc's rows


def sweep(visit: Any, grid: Grid, precision: Precision, density: Density, *others: Any) -> None:
    """Run one of the kernels below on all blocks. For `ThreadSums` it is given this thread's."""
    points, spins, stored = grid.points, density.spins, precision.stored
    longest, most = int(np.diff(points.first).max(initial=0)), grid.most_functions
    blocks = _Blocks(
        points.flat,
        points.first,
        grid.weights,
        *grid.selections,
        grid.orbitals.tables,
        grid.contraction.tables,
    )

    def turn(tickets: Indices) -> None:
        room = grid.contraction.room(precision, spins, longest, most)
        work = _Work(
            room,
            scratch("shells", most, dtype=np.int64),
            scratch("gaussians", grid.orbitals.rows_of_room * longest, dtype=precision.computed),
            scratch("orbitals", 4 * len(room.product), dtype=stored),
            scratch("applied", spins * len(room.product), dtype=stored),
            scratch(
                "partners", (1 + 3 * (density.components > TAU)) * len(room.product), dtype=stored
            ),
            scratch("point fields", 4, max(ROWS, spins * (TAU + 1)) * longest),
        )
        visit(tickets, blocks, work, density, *(getattr(one, "local", one) for one in others))

    in_turns(turn, len(points), in_parallel)


@kernel
def integrate(
    tickets: Indices,
    blocks: _Blocks,
    work: _Work,
    density: Density,
    given: Potential,
    last: Floats,
    sums: Floats,
    half: Floats,
) -> None:
    """Add half the potential's matrices to `half`. If that is empty, only note the density.

    With the density and the weighted potential of the `last` pass, which these replace, it is the
    change of the matrices. `sums` gain the functional's energy, and potential · change of density.
    """
    for _ in range(TURN):
        block = next_task(tickets)
        if block < 0:
            return
        products, orbitals, _, _ = _functions_on(blocks, block, density, work)
        start = blocks.first_point[block]
        rho = _density_on(products, orbitals, density, start, work)
        if not len(half):
            continue
        energy, potential = _potential_on(rho, given, blocks.weights, start, work)
        for p in range(len(energy)):
            sums[0] += energy[p] * blocks.weights[start + p]
        for spin in range(len(rho)):
            for c in range(density.components if len(last) else 0):
                old_rho, old, first_order = last[0, spin, c, start:], last[1, spin, c, start:], 0.0
                for p in range(len(energy)):
                    new = potential[spin, c, p]
                    first_order += new * (rho[spin, c, p] - old_rho[p])
                    old_rho[p], old[p], potential[spin, c, p] = rho[spin, c, p], new, new - old[p]
                sums[1] += first_order
            add_matrix(products, orbitals, potential[spin], half[spin])


@kernel
def differentiate(
    tickets: Indices,
    blocks: _Blocks,
    work: _Work,
    density: Density,
    given: Potential,
    energies: Floats,
    by_point: Floats,
    by_atom: Floats,
) -> None:
    """The functional's energy per volume, and the slopes of potential · density."""
    for _ in range(TURN):
        block = next_task(tickets)
        if block < 0:
            return
        products, orbitals, points, shells = _functions_on(blocks, block, density, work)
        start, count = blocks.first_point[block], points.shape[1]
        rho = _density_on(products, orbitals, density, start, work)
        energy, potential = _potential_on(rho, given, blocks.weights, start, work)
        applied, slopes = (
            shaped(work.applied, len(rho), products.size, count),
            shaped(work.fields[3], 3, count),
        )
        staircase.clear(slopes)
        for spin in range(len(rho)):
            of_spin = density.matrices[spin], spin, orbitals, applied[spin], potential[spin]
            partners = partners_of(products, *of_spin, work.partners)
            room = shaped(work.gaussians, len(work.gaussians) // count, count)
            add_slopes(
                blocks.functions, points, shells, products.rows, partners, room, by_atom, slopes
            )
        for p in range(count):
            energies[start + p] = energy[p]
            for axis in range(3):
                by_point[axis, start + p] = slopes[axis, p]


@subroutine
def _functions_on(blocks: _Blocks, block: int, density: Density, work: _Work) -> tuple[Any, ...]:
    """A block's products, the values that they take, its points, and the shells that count."""
    chosen, first = (
        range(blocks.first_shell[block], blocks.first_shell[block + 1]),
        blocks.functions.flat.first_function,
    )
    functions, magnitudes, top = work.room.numbers[6], work.room.numbers[7], -999
    for i in chosen:
        top = max(top, blocks.magnitudes[i] - density.smaller)
    n_shells = count = 0
    for i in chosen:
        shell, magnitude = blocks.shells[i], blocks.magnitudes[i] - density.smaller
        if magnitude + top > 0 or magnitude == top or not density.smaller:
            work.shells[n_shells], n_shells = shell, n_shells + 1
            for function in range(first[shell], first[shell + 1]):
                functions[count], magnitudes[count], count = function, magnitude, count + 1
    products = blocks.contraction.on(functions[:count], magnitudes[:count], work.room)
    points, shells = block_of(blocks.points, blocks.first_point, block), work.shells[:n_shells]
    orbitals = shaped(work.orbitals, min(density.components, TAU), products.size, points.shape[1])
    for i in range(orbitals.size if products.starts_empty else 0):
        work.orbitals[i] = 0.0
    evaluate(
        blocks.functions,
        points,
        shells,
        products.rows,
        shaped(work.gaussians, len(work.gaussians) // points.shape[1], points.shape[1]),
        orbitals,
    )
    return products, orbitals, points, shells


@returns_array
def _density_on(
    products: Any, orbitals: Floats, density: Density, start: int, work: _Work
) -> Floats:
    spins, components, matrices, base, noted, _ = density
    count = orbitals.shape[2]
    rho, applied = (
        shaped(work.fields[0], spins, components, count),
        shaped(work.applied, spins, products.size, count),
    )
    for spin in range(spins):
        for c in range(components):
            for p in range(count):
                rho[spin, c, p] = base[spin, c, start + p] if len(base) else 0.0
        if len(matrices):
            add_density(products, matrices[spin], spin, orbitals, applied[spin], rho[spin])
        for c in range(noted.shape[1]):
            for p in range(count):
                noted[spin, c, start + p] = rho[spin, c, p]
    return rho


@subroutine
def _potential_on(
    rho: Floats, given: Potential, weights: Floats, start: int, work: _Work
) -> tuple[Floats, Floats]:
    """The functional's energy per volume, and the whole weighted potential."""
    spins, components, count = rho.shape
    potential, energy = shaped(work.fields[1], spins, components, count), work.fields[2, :count]
    staircase.clear(shaped(work.fields[1], spins * components, count))
    staircase.clear(shaped(energy, 1, count))
    if len(given.functional.factors):
        add_potential(given.functional, rho, work.fields[3], energy, potential)
    for spin in range(spins):
        for c in range(components):
            for p in range(count):
                fixed = given.fixed[c, start + p] if c < len(given.fixed) else 0.0
                potential[spin, c, p] = (potential[spin, c, p] + fixed) * weights[start + p]
    return energy, potential
