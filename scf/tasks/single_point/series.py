"""Calculations of one crystal in changing shapes, which all have the first one's mesh."""

from __future__ import annotations

import logging
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from integrals.arrays import Floats
from integrals.periodic import Supercell
from integrals.periodic.meshes import width_of
from scf.inputs.cell import moved
from scf.inputs.sources import read_source
from scf.result import Result
from scf.settings import Settings
from scf.tasks.single_point.calculation import molecule_for, run
from scf.tasks.single_point.chaining import options_of, taken_up
from scf.tasks.single_point.prediction import DEPTH, predicted

log = logging.getLogger(__name__)

_SHRUNK = 0.92


class Series:
    """Takes the arguments of `run`.

    Attributes:
        source, mol: the input, read if it was a file, and its `Mole`.
        recent: the latest results, from which the next calculation starts.
    """

    def __init__(self, source: Any, options: dict[str, Any]) -> None:
        source, options = taken_up(source, options)
        self._options = dict(options)
        self._start = self._options.pop("restart", None)
        self.settings = settings = Settings.of(self._options)
        if isinstance(source, str | PathLike):
            source = read_source(source, settings.unit).geometry
        self.source, self.mol = source, molecule_for(source, settings)
        self.recent: list[Result] = []
        self._meshed: Floats | None = None

    def renews_mesh(self) -> bool:
        """If the cell has shrunk too far for its default mesh, the next one gets a new one."""
        last, axes = self.recent[-1], self.mol.crystal.cell.periodic
        now, then = (
            width_of(Supercell(cell, last.settings.kpoints), axes)
            for cell in (last.cell, self._meshed)
        )
        if self.settings.kpoints or now > _SHRUNK * then:
            return False
        log.info("The cell has shrunk, so it is computed again on a mesh of its own.")
        self.recent, self._start = [], None
        return True

    def at(self, coordinates: Floats, vectors: Floats, **changes: Any) -> Result:
        """The result with these atoms and cell vectors, in bohr."""
        mol = moved(self.mol, coordinates, vectors)
        options: dict[str, Any]
        if self.recent:
            start = predicted(self.recent, np.vstack([coordinates, vectors]))
            options = options_of(start) | {"output": self.settings.output}
        elif hasattr(self.source, "_bas"):
            mol.basis, mol.pseudo = self.source.basis, self.source.pseudo  # for their names
            start, options = self._start, self._options
        else:
            mol = replace(
                read_source(self.source, "bohr").geometry,
                coordinates=coordinates,
                cell=mol.crystal.cell,
            )
            start, options = self._start, self._options
        result = run(mol, restart=start, **options | changes)
        if not self.recent:
            self._meshed = vectors
        self.recent = [*self.recent[1 - DEPTH :], result]
        return result
