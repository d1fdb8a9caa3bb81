import numpy as np
import pytest
from ase.collections import s22

import scf
from lri.interaction import multipole_range
from lri.pairs.screening import overlap_range
from scf.model import System
from tests.molecules import assert_near, exact, g2, mole, moved, slope

CASES = {
    "lda": (g2("H2O", rattle=0.05), {"xc": "svwn"}),
    "open meta-gga": (g2("NH2", rattle=0.05), {"xc": "tpss"}),
    "ecp": (mole("I 0 0 0; H 0.2 0.3 1.6", ecp={"I": "def2-svp"}), {}),
    "gth": (g2("HCl", "DZVP-MOLOPT-GTH", 0.05, pseudo="gth-pbe"), {}),
    "gth with three projectors": (
        mole("Cu 0 0 0; H 0.2 0.3 1.4", "DZVP-MOLOPT-SR-GTH", pseudo="gth-pbe"),
        {},
    ),
    "gth without projectors": (g2("H2", "gth-dzvp", 0.05, pseudo="gth-pbe"), {}),
    "gth beside all electrons": (
        g2("HF", {"H": "def2-svp", "F": "gth-dzvp"}, 0.05, pseudo={"F": "gth-pbe"}),
        {},
    ),
    "ghost": (mole("H 0 0 0; H 0 0.1 0.8; ghost-O 1 0 1"), {}),
    # HSE06 with a smooth exchange hole: libxc's own has jumps, which PySCF's energy shows too.
    "screened hybrid": (g2("HF", rattle=0.05), {"xc": "hyb_gga_xc_hjs_pbe"}),
    "open hybrid": (g2("NH2", "6-31g", 0.05), {"xc": "wb97x"}),
    "d3": (g2("H2O", "6-31g", 0.05), {"xc": "pbe-d3bj"}),
    "d4": (g2("H2O", "6-31g", 0.05), {"xc": "pbe-d4"}),
    "smearing": (g2("LiH", rattle=0.05), {"smearing": 0.03}),
}


@pytest.mark.parametrize("name", CASES)
def test_forces_are_the_slope_of_our_own_energy(name):
    mol, options = CASES[name]
    options = options | {"tolerance": 1e-7, "grid": 2}
    result = scf.run(mol, forces=True, **options)
    direction = np.random.default_rng(0).normal(size=(mol.natm, 3))
    direction /= np.linalg.norm(direction)
    expected = slope(
        lambda h: scf.run(moved(mol, h * direction), restart=result, **options).energy, 5e-3
    )
    assert_near(-np.vdot(result.forces, direction), expected, 2e-6)
    assert_near(result.forces.sum(axis=0), 0, 1e-7)


@pytest.mark.parametrize(("name", "xc"), [("CH3OH", "pbe"), ("CH3", "b3lyp")])
def test_default_forces_are_pyscfs(name, xc):
    mol = g2(name, rattle=0.03)
    result = scf.run(mol, xc=xc, forces=True)
    gradient = (
        exact(mol, xc, result.density_matrix).nuc_grad_method().set(grid_response=True).kernel()
    )
    assert_near(result.forces, -gradient, 1e-5)


@pytest.mark.parametrize("threshold", ["pair", "far field"])
def test_the_hartree_energy_takes_no_step_at_a_threshold(threshold):
    dimer = s22["Water_dimer"]
    start = scf.run(dimer, grid=1)
    system = System(start.mol)
    orbital, aux = system.basis.atoms[0], system.fit.auxiliary.atoms[0]
    distance = (
        overlap_range(orbital, orbital, system.thresholds.pair_overlap)
        if threshold == "pair"
        else multipole_range(aux, aux, system.thresholds.far_field)
    )
    bond = start.mol.atom_coords()[3] - start.mol.atom_coords()[0]

    def energy(gap):
        own = System(
            moved(start.mol, np.outer(np.arange(6) >= 3, bond * (gap / np.linalg.norm(bond) - 1)))
        )
        return own.fine_hartree(start.density_matrix[None]).energy

    assert_near(energy(distance + 1e-9), energy(distance - 1e-9), 1e-8)
