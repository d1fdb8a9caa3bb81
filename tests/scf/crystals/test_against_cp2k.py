"""With the default basis, potentials and grid. cp2k.json says how its numbers were made."""

import json
from pathlib import Path

import pytest

import scf
from tests.molecules import assert_near

CASES = json.loads(Path(__file__).with_name("cp2k.json").read_text())["cases"]


@pytest.mark.parametrize(
    "name", [n if n == "diamond" else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_energy_forces_and_stress_are_those_of_cp2k(name, tmp_path):
    case, file = CASES[name], tmp_path / "crystal.xyz"
    file.write_text("\n".join(case["xyz"]))
    options = {key: case[key] for key in ("kpoints", "smearing", "multiplicity") if key in case}
    result = scf.run(file, stress=True, **options)
    assert_near(result.energy / result.mol.natm, case["energy"] / result.mol.natm, 25e-6)
    assert_near(result.forces, case["forces"], 2e-4)
    assert_near(result.stress, case["stress"], 3e-6)
