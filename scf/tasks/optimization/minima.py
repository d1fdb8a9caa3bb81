"""Going down to a minimum, past the saddles that symmetry holds and in the lowest state.

Forces have the symmetry of the geometry, so no step ever tries a displacement that breaks it. Among
those displacements, Lanczos's method looks for a negative curvature. Each product with the Hessian
is a central difference of forces, and gives the products for all its symmetry images too. The
displacements are scaled by a model Hessian, which makes the soft ones show within a few products.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, null_space, orth

from integrals.arrays import Floats, Indices
from scf.analysis.symmetry import Operation, kinds_of, rigid_motions, symmetry_operations
from scf.errors import ConvergenceError
from scf.inputs import Geometry
from scf.tasks.optimization.constraints import Constraints
from scf.tasks.optimization.geometric_driver import converge, model_hessian
from scf.tasks.optimization.steps import Steps

log = logging.getLogger(__name__)

_REAL_GAIN = 1e-6  # hartree, geomeTRIC's criterion for the energy

_MOST_PRODUCTS = 8
_STEP = 0.02  # bohr, the length of a displacement for a difference
_FLAT = 3e-4  # hartree/bohr²; the forces left at convergence can feign this much
PUSH = 0.3  # bohr, for the atom that moves most
_NEGLIGIBLE = 0.1  # of a unit vector; a symmetry that holds only nearly leaks less


def minimise(
    steps: Steps,
    held: Constraints,
    group: list[Operation] | None = None,
    leaves_saddles: bool = True,
) -> None:
    """The steps follow one state, so that the energy is smooth. Another may be lower at the end."""
    while True:
        converge(steps, steps.geometry(), held, group=group)
        if leaves_saddles:
            _leave_symmetric_saddles(steps, held)
        if not steps.finds_lower_state():
            return
        log.info("Another state is lower here. Going on in that.")


def _leave_symmetric_saddles(steps: Steps, held: Constraints) -> None:
    """Optimise again from beside each of them, for as long as that leads lower."""
    while (pushed := _off_saddle(steps, held)) is not None:
        log.info("This symmetric geometry is a saddle point. Going on downhill.")
        saddle = steps.last
        converge(steps, pushed, held)
        if steps.last.energy > saddle.energy - _REAL_GAIN:
            log.warning("No lower geometry was found beside the saddle point.")
            if steps.last.energy > saddle.energy + _REAL_GAIN:
                steps.take(saddle.mol.atom_coords())
            return


def _off_saddle(steps: Steps, held: Constraints) -> Geometry | None:
    here, kinds = steps.geometry(), kinds_of(steps.last.mol)
    if len(kinds) == 1 or np.all(held.frozen):
        return None
    places = here.coordinates
    forces = held.multipliers(-np.asarray(steps.last.forces), places)

    def gradient_change(there: Floats) -> Floats:
        """That of the Lagrangian: a constraint's force turns with its atoms."""
        turned = (held.normals(there) - held.normals(places)) @ forces
        return steps.gradient_change(there) - turned.reshape(-1, 3)

    try:
        hessian, normals = (
            partial(model_hessian, here),
            held.normals(places) if held.targets else None,
        )
        pushed = way_down(
            kinds, places, held.frozen, gradient_change, hessian, normals, steps.is_alone
        )
    except ConvergenceError as error:
        log.warning("This geometry could not be tested for a saddle point: %s.", error)
        return None
    return None if pushed is None else replace(here, coordinates=held.met_near(pushed))


def way_down(
    kinds: Indices,
    coordinates: Floats,
    held: NDArray[np.bool_],
    gradient_change: Callable[[Floats], Floats],
    model_hessian: Callable[[], Floats],
    normals: Floats | None = None,
    is_alone: bool = True,
) -> Floats | None:
    """Coordinates that lie off the saddle, or None if no displacement was found to lead down.

    `held` marks the coordinates that must stay, and `normals` are those of other constraints.
    `gradient_change`, from here to another place, is called only if there is symmetry. Unless the
    molecule `is_alone`, it may also lie on a saddle as a whole, and its surroundings may break its
    symmetry too weakly to move it. They do break that of the Hessian, and so may constraints.
    """
    frozen, patterns = held.ravel(), held @ [1, 2, 4]  # atoms held differently are not alike
    operations = symmetry_operations(8 * kinds + patterns, coordinates)
    operations = operations[abs(operations[:, frozen][..., ~frozen]).sum((1, 2)) < 0.1]
    normals = np.empty((frozen.size, 0)) if normals is None else orth(normals)
    space = _breaking_space(operations, coordinates, frozen, is_alone)
    along, turns = np.linalg.eigh(space.T @ normals @ normals.T @ space)
    if not (space := space @ turns[:, along < _NEGLIGIBLE**3]).size:
        return None
    images = operations @ normals
    leaks = np.linalg.norm(images - normals @ (normals.T @ images), axis=(1, 2))
    operations = operations[leaks < _NEGLIGIBLE] if is_alone else np.eye(frozen.size)[None]
    operations = space.T @ operations @ space
    model = (operations.mT @ (space.T @ model_hessian() @ space) @ operations).mean(axis=0)
    stiffness, modes = np.linalg.eigh(model)
    scaled = space @ (modes / np.sqrt(stiffness)) @ modes.T

    def product(vector: Floats) -> Floats:
        size = _STEP / np.linalg.norm(scaled @ vector)
        shift = size * (scaled @ vector).reshape(-1, 3)
        ahead = scaled.T @ gradient_change(coordinates + shift).ravel()
        mirrors = operations[np.linalg.norm(operations @ vector + vector, axis=1) < 1e-2]
        if len(mirrors):
            return (ahead - mirrors[0] @ ahead) / (2 * size)
        return (ahead - scaled.T @ gradient_change(coordinates - shift).ravel()) / (2 * size)

    vectors, products = _lanczos(product, operations)
    shifts, hessian = scaled @ vectors, vectors.T @ products
    curvatures, mixtures = eigh(0.5 * (hessian + hessian.T), shifts.T @ shifts)
    if curvatures[0] > -_FLAT:
        return None
    return pushed_along(coordinates, (shifts @ mixtures[:, 0]).reshape(-1, 3))


def pushed_along(coordinates: Floats, direction: Floats, length: float = PUSH) -> Floats:
    """Far enough from a saddle for the forces to show."""
    return coordinates + length * direction / np.linalg.norm(direction, axis=1).max()


def _breaking_space(
    operations: Floats, coordinates: Floats, frozen: NDArray[np.bool_], is_alone: bool
) -> Floats:
    """Orthonormal columns for the free displacements that break the symmetry and cost energy."""
    free, rigid = np.eye(frozen.size)[:, ~frozen], rigid_motions(coordinates) * is_alone
    if frozen.any():
        rigid = rigid @ null_space(rigid[frozen], rcond=1e-2)
    unwanted = free.T @ (operations.mean(axis=0) + rigid @ rigid.T) @ free
    weights, vectors = np.linalg.eigh(unwanted)
    return free @ vectors[:, weights < 0.5]


def _lanczos(product: Callable[[Floats], Floats], operations: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns of a Krylov space with all its images, and their products."""
    size: int = operations.shape[1]
    random = np.random.default_rng(0)
    vectors, products = np.empty((size, 0)), np.empty((size, 0))
    latest = random.normal(size=size)
    for _ in range(_MOST_PRODUCTS):
        if vectors.shape[1] >= size:
            break
        # The trace of noise opens what the last product does not reach.
        latest = latest / np.linalg.norm(latest) + 1e-3 * random.normal(size=size) / np.sqrt(size)
        probe = _balanced(latest - vectors @ (vectors.T @ latest), operations)
        latest = product(probe)
        images = (operations @ probe).T
        known = vectors.T @ images
        left, weights, right = np.linalg.svd(images - vectors @ known, full_matrices=False)
        new = weights > _NEGLIGIBLE * weights[0]
        responses = ((operations @ latest).T - products @ known) @ right[new].T / weights[new]
        vectors, products = np.hstack([vectors, left[:, new]]), np.hstack([products, responses])
    return vectors, products


def _balanced(vector: Floats, operations: Floats) -> Floats:
    """A unit vector with the same span of images, which has a like share in each of its parts."""
    left, weights, _ = np.linalg.svd((operations @ vector).T, full_matrices=False)
    kept = weights > 1e-5 * weights[0]
    even = left[:, kept] @ (left[:, kept].T @ vector / weights[kept])
    return even / np.linalg.norm(even)
