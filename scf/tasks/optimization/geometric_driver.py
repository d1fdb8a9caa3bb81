"""Driving geomeTRIC (Wang and Song, J. Chem. Phys. 144, 214108 (2016)) through its classes.

Its `run_optimizer` would take over logging and write files.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from integrals.arrays import Floats
from scf.analysis.symmetry import Operation, rigid_motions, symmetric_part
from scf.errors import ConvergenceError
from scf.inputs import Geometry
from scf.tasks.optimization.constraints import MET, Constraints
from scf.tasks.optimization.quadratic import as_matrix
from scf.tasks.optimization.steps import Steps

_LEAST_STIFFNESS = 1e-3  # hartree/bohr²
_RIGID = 1.0  # hartree/bohr², for translations and rotations, which must not be the lowest mode
_NOISE = 2e-5  # hartree/bohr; a larger part of the forces breaks a symmetry in earnest
_ON_THE_WAY = {  # criteria at which the other atoms have followed a constraint well enough
    "convergence_energy": 1.0,
    "convergence_grms": 5e-3,
    "convergence_gmax": 1e-2,
    "convergence_drms": 1.0,
    "convergence_dmax": 1.0,
    "convergence_cmax": 0.1,
}
_UPHILL = {"transition": True, "trust": 0.04, "tmax": 0.1}  # Å


def converge(
    steps: Steps,
    start: Geometry,
    held: Constraints,
    hessian: Floats | None = None,
    uphill: bool = False,
    group: list[Operation] | None = None,
) -> None:
    """Take steps until geomeTRIC's default criteria are met, `uphill` along the lowest mode.

    With a `group`, noise in the forces cannot lead out of its symmetry.
    """
    # geomeTRIC's first method for constraints turns whole groups, but stalls near the end if
    # atoms are frozen too. Its second one converges there, but pulls single atoms out of shape.
    method = int(bool(held.targets) and held.frozen.any())
    stages = held.strides_from(start.coordinates)
    for stage in stages if method else stages[:-1]:
        _optimize(steps, start, stage, 0, _ON_THE_WAY, group)
        start = steps.geometry()
    _optimize(steps, start, held, method, _hessian_options(steps, hessian, uphill), group)
    if abs(held.gaps(steps.last.mol.atom_coords())).max(initial=0) > 5 * MET:
        raise ConvergenceError("the optimisation ended without meeting its constraints", steps.last)


def _optimize(
    steps: Steps,
    start: Geometry,
    held: Constraints,
    method: int,
    options: dict[str, Any],
    group: list[Operation] | None,
) -> None:
    from geometric import engine, errors, optimize

    if len(start.symbols) == 1 or held.frozen.all():
        steps.take(start.coordinates)
        return

    class Engine(engine.Engine):
        is_at_work = False  # an exception is then ours, and not geomeTRIC's

        def calc_new(self, coords: Floats, dirname: str) -> dict[str, Any]:
            # geomeTRIC keeps its constraints only to a tolerance.
            places = np.where(held.frozen, start.coordinates, coords.reshape(-1, 3))
            self.is_at_work = True
            result, self.is_at_work = steps.take(places), False
            gradient = -np.asarray(result.forces)
            if group and abs((even := symmetric_part(gradient, group)) - gradient).max() < _NOISE:
                gradient = even
            steps.largest_force = abs(held.free_part(gradient, places)).max()
            if not held.targets:  # else a frozen atom's force balances that along a constraint
                gradient[held.frozen] = 0.0
            return {"energy": result.energy, "gradient": gradient.ravel()}

    with _silence(), tempfile.TemporaryDirectory() as folder:
        atoms, flat = _molecule(start), start.coordinates.ravel().copy()
        forces = Engine(atoms)
        settings = _parameters(steps, bool(held), options)
        try:
            system = _internal_coordinates(atoms, held, start.coordinates, method)
            optimize.Optimizer(flat, atoms, system, forces, folder, settings).optimizeGeometry()
        except (errors.Error, ValueError, RuntimeError) as error:
            if forces.is_at_work:
                raise
            cause = f"geomeTRIC cannot go on from this geometry ({error or type(error).__name__})"
            raise ConvergenceError(cause, steps.take(steps.geometry().coordinates)) from None


def _parameters(steps: Steps, is_constrained: bool, more: dict[str, Any]) -> Any:
    from geometric import params

    options: dict[str, Any] = {"maxiter": 2 * steps.most + 1, "enforce": 0.1 * is_constrained}
    if is_constrained or not steps.is_alone:
        options["subfrctor"] = 0  # or one poor step makes it drop the net force and torque
    return params.OptParams(**options | more)


def _hessian_options(steps: Steps, hessian: Floats | None, uphill: bool) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if hessian is not None:
        matrix = as_matrix(hessian)
        rigid = rigid_motions(steps.geometry().coordinates)
        matrix = matrix + _RIGID * rigid @ rigid.T
        options = {"hessian": "never", "hess_data": matrix.tolist(), "frequency": False}
    return options | (_UPHILL if uphill else {})


def _internal_coordinates(atoms: Any, held: Constraints, places: Floats, method: int) -> Any:
    from geometric import internal

    class Coordinates(internal.DelocalizedInternalCoordinates):
        def applyConstraints(self, xyz: Floats) -> Floats:  # geomeTRIC's loop does not always end
            return held.met_near(np.where(held.frozen, places, xyz.reshape(-1, 3))).ravel()

    axes = internal.CartesianX, internal.CartesianY, internal.CartesianZ
    constraints = [axes[axis](int(atom), w=1.0) for atom, axis in np.argwhere(held.frozen)]
    constraints += [
        getattr(internal, coordinate.kind.title())(*coordinate.atoms) for coordinate in held.targets
    ]
    values = [coordinate.reduced(target) for coordinate, target in held.targets.items()]
    return Coordinates(
        atoms,
        build=True,
        connect=False,
        addcart=False,
        constraints=constraints or None,
        conmethod=method,
        cvals=[*places[held.frozen].tolist(), *values] or None,
    )


def model_hessian(geometry: Geometry) -> Floats:
    """geomeTRIC's guess from bonds, angles and torsions, in Cartesian coordinates."""
    from geometric import internal

    flat = geometry.coordinates.ravel().copy()
    with _silence():
        primitives = internal.PrimitiveInternalCoordinates(
            _molecule(geometry), connect=False, addcart=False
        )
        slopes = primitives.wilsonB(flat)
        guess = slopes.T @ primitives.guess_hessian(flat) @ slopes
    return guess + _LEAST_STIFFNESS * np.eye(len(flat))


def _molecule(geometry: Geometry) -> Any:
    from geometric import molecule, nifty

    atoms = molecule.Molecule()
    atoms.elem, atoms.xyzs = list(geometry.symbols), [geometry.coordinates * nifty.bohr2ang]
    atoms.build_topology()
    return atoms


@contextmanager
def _silence() -> Iterator[None]:
    """Keep geomeTRIC from logging, and from saving HT.v_*.txt whenever an SVD fails."""
    from geometric import nifty, step

    step.np, its_numpy = SimpleNamespace(**vars(np) | {"savetxt": lambda *_, **__: None}), step.np
    nifty.logger.disabled, was_disabled = True, nifty.logger.disabled
    try:
        with np.errstate(divide="ignore", invalid="ignore"):  # it tries straight angles
            yield
    finally:
        nifty.logger.disabled, step.np = was_disabled, its_numpy
