"""A user's configuration of PySCF changes none of our numbers."""

import json
import os
import subprocess
import sys

import numpy as np

import integrals
import scf
from scf.inputs.functionals import parse_functional
from tests.molecules import assert_near

CONFIGURATION = """
B3LYP_WITH_VWN5 = gto_mole_Mole_cart = gto_basis_parse_optimize = True
ATOM_SPECIFIC_TREUTLER_GRIDS = NORMALIZE_GTO = x2c_X2C_xuncontract = False
UNIT, VERBOSE, BASE = "bohr", 5, 1
x2c_X2C_approx, x2c_X2C_basis = "atom1e", "sto-3g"
scf_hf_SCF_max_cycle, scf_hf_SCF_conv_tol, scf_hf_SCF_level_shift = 1, 1e-2, 0.5
scf_hf_SCF_init_guess, scf_hf_SCF_direct_scf_tol, dft_gen_grid_Grids_level = "1e", 1e-4, 0
"""


def numbers():
    from pyscf.dft import libxc

    result = scf.run("water.xyz", xc="b3lyp", x2c=True, grid=1)
    valence = scf.run("water.xyz", basis="gth-dzvp", grid=1)
    names = "b3-lyp", "x3lyp", "B3P86-d3bj", "0.5*b3lyp+0.5*cam-b3lyp", "b3lyp5"
    parts = [part for name in names for part in libxc.parse_xc(parse_functional(name).code)[1]]
    handed_over = result.to_pyscf().energy_tot()
    functions = integrals.Basis.from_pyscf(result.mol).to_pyscf().nao
    found = [result.energy, valence.energy, handed_over, functions, *np.ravel(parts)]
    return [float(number) for number in (*found, *result.lowdin_charges())]


def test_the_numbers_are_those_without_it(water_file, tmp_path, pytestconfig):
    (tmp_path / "configuration.py").write_text(CONFIGURATION)
    path = os.pathsep.join([str(pytestconfig.rootpath), *sys.path])
    program = f"import runpy; print(runpy.run_path({__file__!r})['numbers']())"
    environment = os.environ | {"PYSCF_CONFIG_FILE": "configuration.py", "PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert_near(json.loads(done.stdout), numbers(), 1e-9)
