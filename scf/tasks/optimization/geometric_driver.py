"""Driving geomeTRIC (Wang and Song, J. Chem. Phys. 144, 214108 (2016)) through its classes.

Its `run_optimizer` would take over logging and write files.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from integrals.arrays import Floats
from scf.inputs import Geometry
from scf.result import Result

_LEAST_STIFFNESS = 1e-3  # hartree/bohr²


def descend(
    start: Geometry, held: NDArray[np.bool_], compute: Callable[[Floats], Result], max_steps: int
) -> None:
    """Call `compute` until geomeTRIC's default criteria are met. `held` coordinates stay."""
    from geometric import engine, internal, optimize, params

    class Engine(engine.Engine):
        def calc_new(self, coords: Floats, dirname: str) -> dict[str, Any]:
            # geomeTRIC keeps its constraints only to a tolerance.
            result = compute(np.where(held, start.coordinates, coords.reshape(-1, 3)))
            gradient = np.where(held, 0.0, -np.asarray(result.forces))
            return {"energy": result.energy, "gradient": gradient.ravel()}

    axes = internal.CartesianX, internal.CartesianY, internal.CartesianZ
    constraints = [axes[axis](int(atom), w=1.0) for atom, axis in np.argwhere(held)]
    with _silence(), tempfile.TemporaryDirectory() as folder:
        atoms = _molecule(start)
        coordinates = internal.DelocalizedInternalCoordinates(
            atoms,
            build=True,
            connect=False,
            addcart=False,
            constraints=constraints or None,
            cvals=start.coordinates[held].tolist() or None,
        )
        settings = params.OptParams(maxiter=max_steps + 1, enforce=0.1 if constraints else 0.0)
        flat = start.coordinates.ravel().copy()
        optimize.Optimizer(
            flat, atoms, coordinates, Engine(atoms), folder, settings
        ).optimizeGeometry()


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
    from geometric import nifty

    nifty.logger.disabled, was_disabled = True, nifty.logger.disabled
    try:
        yield
    finally:
        nifty.logger.disabled = was_disabled
