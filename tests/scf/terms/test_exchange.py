"""Exchange on a grid against four-centre integrals and its off switches, and VV10 against PySCF."""

import subprocess
import sys

import numpy as np
import pytest
from pyscf import dft

import scf
from scf.inputs import parse_xyz
from scf.inputs.functionals import parse_functional
from scf.model import System, hybrid
from scf.model.grids import COARSE_EXCHANGE
from scf.terms.exchange.seminumerical import Screening
from scf.terms.exchange.term import WellConditioned
from scf.terms.non_local import NonLocalCorrelation
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric

UNSCREENED = Screening(1e-30, 1e-30)
ON_GRID = scf.Thresholds(analytic_exchange_up_to=0)  # or small molecules would need no grid


@pytest.fixture(scope="module")
def dimer():
    mol = mole("O 0 0 0; H 0 0.3 0.9; H 0.9 0 -0.3; Li 0 4 0; F 1 5.3 0", "def2-svp")
    return System(mol, "coarse"), scf.run(mol, grid=0).density_matrix[None]


def matrix(system, density, xc, screening=UNSCREENED):
    return hybrid.ExchangeOnGrids(system, parse_functional(xc))(COARSE_EXCHANGE, screening)(density)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        ("O 0 0 0; H 0 0.3 0.9; H 0.9 0 -0.3", {"xc": "hf", "basis": "def2-tzvp"}),
        ("N 0 0 0; H 0 0.3 0.95; H 0.95 0 -0.3", {"xc": "wb97x", "multiplicity": 2}),
        ("O 0 0 0; H 0.2 0.3 0.9", {"xc": "hse06", "basis": "aug-cc-pvdz", "charge": -1}),
        ("I 0 0 0; H 0.5 0.6 1.4", {"xc": "pbe0"}),
        ("Cu 0 0 0; H 0.5 0.6 1.25", {"xc": "b3lyp"}),
    ],
)
def test_the_grid_gives_what_four_centre_integrals_do(atoms, options, tmp_path):
    lines = atoms.split("; ")
    (file := tmp_path / "molecule.xyz").write_text("\n".join([str(len(lines)), "", *lines]))
    ours = scf.run(file, forces=True, thresholds=ON_GRID, **options)
    exact = scf.run(file, forces=True, exchange="analytic", **options)
    assert 0 < abs(ours.energy - exact.energy) < 1e-5
    assert_near(ours.forces, exact.forces, 2e-5)


@pytest.mark.parametrize(
    ("atoms", "xc", "basis", "charge", "expected"),
    [
        ("F 0 0 0; H 0 0 0.92", "hf", "d-aug-cc-pvtz", -1, -100.054734),
        ("H 0 0 0", "b3lyp", "d-aug-cc-pvqz", -1, -0.536504),
        ("H 0 0 0", "hf", "d-aug-cc-pvqz", -1, -0.487836),
        ("Ne 0 0 0; @Ne 0 0 0.6", "hf", "aug-cc-pvtz", 0, -128.533891),
    ],
    ids=["HF-", "H- b3lyp", "H- hf", "Ne and a ghost"],
)
def test_the_grid_follows_diffuse_functions_and_ghosts(atoms, xc, basis, charge, expected, caplog):
    """The expected energies are PySCF's, with exact integrals."""
    (geometry,) = parse_xyz(atoms.replace("; ", "\n"))
    result = scf.run(geometry, xc=xc, basis=basis, charge=charge)
    assert_near(result.energy, expected, 1e-5)
    assert result.exchange_error < 1e-5
    assert "grid of exact exchange" not in caplog.text


def test_a_poor_grid_gives_way_to_analytic_exchange(monkeypatch):
    monkeypatch.setattr("scf.model.grids.EXCHANGE", COARSE_EXCHANGE)
    mol = g2("H2O", rattle=0.05)
    result, exact = scf.run(mol, xc="pbe0", thresholds=ON_GRID), scf.run(mol, xc="pbe0")
    assert result.settings.exchange == "analytic"
    assert_near(result.energy, exact.energy, 1e-8)


def test_the_forces_are_the_slope_of_the_energy():
    mol, direction = g2("H2O", rattle=0.1), 0.5 * symmetric(3, seed=2)
    options = {"xc": "wb97x-v", "grid": 1, "tolerance": 1e-6, "thresholds": ON_GRID}
    result = scf.run(mol, forces=True, **options)

    def energy(step):
        return scf.run(moved(mol, step * direction), restart=result, **options).energy

    assert_near(-np.vdot(result.forces, direction), slope(energy, 5e-3), 2e-6)


def test_short_and_long_range_add_up_to_the_whole(dimer):
    parts = matrix(*dimer, "sr_hf(0.4)") + matrix(*dimer, "lr_hf(0.4)")
    assert_near(parts, matrix(*dimer, "hf"), 1e-9)


@pytest.mark.parametrize("scale", [1, 1e-4])
def test_screening_changes_little_however_small_the_matrix(dimer, scale):
    system, density = dimer[0], scale * dimer[1]
    change = matrix(system, density, "hf", Screening(1e-6, 1e-10)) - matrix(system, density, "hf")
    assert 0 < abs(change).max() < 2e-5 * scale
    assert abs(np.vdot(change, density)) < 1e-6 * scale**2 + 1e-8 * scale


def test_vv10_is_pyscfs(dimer):
    (system, density), grid = dimer, dft.Grids(dimer[0].mol).set(level=0).build()
    _, energy, expected = dft.numint.NumInt().nr_nlc_vxc(system.mol, grid, "wb97m_v", density[0])
    ours = NonLocalCorrelation(system.grid(0, 1e-13), parse_functional("wb97m-v"))(density)
    assert_near(ours.energy, energy, 1e-8)
    assert_near(ours.matrix[0], expected, 1e-7)


def test_a_pure_functional_compiles_no_kernel_for_hybrids():
    code = (
        "import scf, pyscf; from integrals.point_potentials.kernel import apply_products as kernel;"
        "scf.run(pyscf.M(atom='He', verbose=0), grid=0); assert not kernel.signatures"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_cheap_matrix_has_less_noise_from_screening_in_a_nearly_dependent_basis():
    system = System(g2("C6H6", basis="6-31++g"), "coarse")
    values, vectors = system.damping.eigenvalues, system.damping.eigenvectors
    grids, functions = (
        hybrid.ExchangeOnGrids(system, parse_functional("hf")),
        vectors / np.sqrt(values),
    )
    plain = [grids(COARSE_EXCHANGE, own) for own in (hybrid.COARSE_SCREENING, UNSCREENED)]

    def noise(matrices):
        screened, whole = (own(system.atoms.density[None])[0] for own in matrices)
        return np.linalg.norm(functions.T @ (screened - whole) @ functions, 2)

    assert noise([WellConditioned(own, values, vectors) for own in plain]) < noise(plain) / 4


@pytest.mark.slow
@pytest.mark.parametrize(("atom", "basis"), [("Zn", "cc-pvtz"), ("Ar", "cc-pv5z")])
def test_exchange_is_anchored_again_when_only_a_core_has_changed(atom, basis):
    mol = mole(atom, basis)
    assert_near(scf.run(mol, xc="hf").energy, mol.RHF().run(conv_tol=1e-10).e_tot, 5e-6)
