"""Geometry optimisation with geomeTRIC (Wang and Song, J. Chem. Phys. 144, 214108 (2016))."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.library.elements import element_of
from scf.calculation import molecule_for, run
from scf.errors import ConvergenceError, InputError, import_extra
from scf.inputs import Geometry
from scf.result import Result
from scf.settings import Settings


def optimize(
    molecule: Any,
    *,
    max_steps: int = 100,
    callback: Callable[[Result], None] | None = None,
    **options: Any,
) -> Result:
    """The result at the nearest minimum, by geomeTRIC's default criteria.

    `molecule` and `options` are those of `run`. `callback` is given the result of each step.

    Raises:
        ConvergenceError: the steps ran out, or an SCF failed. Its `result` is the last step.
    """
    if not isinstance(max_steps, Integral) or max_steps < 1:
        raise InputError(f"max_steps must be a whole number from 1 up, not {max_steps!r}")
    import_extra("geometric", "optimize")
    options["forces"], start = True, options.pop("restart", None)
    mol = molecule_for(molecule, Settings.of(options))
    if not mol.atom_charges().all():
        raise InputError("ghost atoms cannot be optimised")
    # The Mole holds these now, and they must not be applied twice.
    options = {name: value for name, value in options.items() if name not in ("unit", "ghosts")}
    steps: list[Result] = []
    count = 0

    def compute(coordinates: Floats) -> Result:
        nonlocal count
        if count >= max_steps:
            raise ConvergenceError(f"the geometry did not converge in {max_steps} steps", steps[-1])
        moved = mol.set_geom_(coordinates.reshape(-1, 3), unit="bohr", inplace=False)
        steps[:], count = [run(moved, restart=steps[-1] if steps else start, **options)], count + 1
        if callback:
            callback(steps[-1])
        return steps[-1]

    if mol.natm == 1:
        return compute(mol.atom_coords())
    _drive(geometry_of(mol), compute, max_steps)
    return steps[-1]


def geometry_of(mol: Any) -> Geometry:
    """The atoms of a `Mole`."""
    return Geometry(
        symbols=tuple(map(element_of, mol.elements)),
        coordinates=mol.atom_coords(),
        comment="",
        charge=mol.charge,
        multiplicity=abs(mol.spin) + 1,
        ghosts=tuple(np.flatnonzero(mol.atom_charges() == 0).tolist()),
    )


def _drive(start: Geometry, compute: Callable[[Floats], Result], max_steps: int) -> None:
    """Use geomeTRIC's classes directly: its `run_optimizer` takes over logging and writes files."""
    from geometric import engine, internal, molecule, nifty, optimize, params

    class Engine(engine.Engine):
        def calc_new(self, coords: Floats, dirname: str) -> dict[str, Any]:
            result = compute(coords)
            return {"energy": result.energy, "gradient": -np.ravel(result.forces)}  # type: ignore[arg-type]

    nifty.logger.disabled, was_disabled = True, nifty.logger.disabled
    try:
        atoms = molecule.Molecule()
        atoms.elem, atoms.xyzs = list(start.symbols), [start.coordinates * nifty.bohr2ang]
        atoms.build_topology()
        coordinates = internal.DelocalizedInternalCoordinates(
            atoms, build=True, connect=False, addcart=False
        )
        with tempfile.TemporaryDirectory() as folder:
            settings = params.OptParams(maxiter=max_steps + 1)
            flat = start.coordinates.ravel().copy()
            optimize.Optimizer(
                flat, atoms, coordinates, Engine(atoms), folder, settings
            ).optimizeGeometry()
    finally:
        nifty.logger.disabled = was_disabled
