"""Gradients that come from other libraries, and SMD's, against differences of their energies.

The molecules keep their symmetry, since special cases in a library hide there.
"""

import numpy as np
import pytest
from pyscf.data.elements import ELEMENTS

from integrals import Basis
from integrals.potential import SphericalPotential
from scf.inputs.functionals import parse_functional
from scf.terms.core import Nuclei
from scf.terms.dispersion import corrections
from scf.terms.solvent.tension import surface_tension
from tests.molecules import assert_near, g2, mole, moved, slope, symmetric

ONE_FUNCTION = [[0, [1.0, 1.0]]]
NAMES = "C2H6 CH3SH CH4 C6H6 C2H2 NCCN CO2 C3H9N CH3NO2 H2O2 CCl4 SiF4 PF3 AlCl3 NaCl"
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)

GEOMETRIC = {
    **{
        xc: lambda mol, xc=xc: corrections(mol, parse_functional(xc))
        for xc in ("pbe-d3bj", "pbe-d3zero", "pbe-d4", "r2scan-3c", "b97-3c", "wb97x-3c")
    },
    "smd water": lambda mol: [surface_tension(mol, "water")],
    "smd ethanol": lambda mol: [surface_tension(mol, "ethanol")],
}


def tetrahedral(centre, ligand, length, basis=ONE_FUNCTION, **options):
    atoms = [(centre, (0, 0, 0)), *((ligand, length * corner) for corner in TETRAHEDRON)]
    return mole(atoms, basis, spin=None, **options)


def assert_gradients(terms_of, mol, density=None, atol=1e-7):
    """Along one random direction, which a wrong component cannot escape. Returns the slopes."""
    direction = np.random.default_rng(mol.nelectron).normal(size=(mol.natm, 3))

    def energies(step):
        return np.array([term(density).energy for term in terms_of(moved(mol, step * direction))])

    expected = slope(energies, 1e-4)
    actual = [np.vdot(term.gradient(density), direction) for term in terms_of(mol)]
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=0, err_msg=str(mol.elements))
    return expected


@pytest.mark.parametrize("name", GEOMETRIC)
def test_symmetric_molecules(name):
    slopes = [assert_gradients(GEOMETRIC[name], g2(own, ONE_FUNCTION)) for own in NAMES.split()]
    assert (np.abs(slopes).max(axis=0) > 1e-5).all()


@pytest.mark.parametrize("name", GEOMETRIC)
def test_every_element_up_to_radon(name):
    slopes = [
        assert_gradients(GEOMETRIC[name], tetrahedral(symbol, "HCOF"[number % 4], 1.8))
        for number, symbol in enumerate(ELEMENTS[1:87])
    ]
    assert (np.abs(slopes).max(axis=0) > 1e-5).all()


@pytest.mark.parametrize("name", ["C2H6", "CH3SH"])
def test_every_component_of_smds_gradient(name):
    """The Minnesota code is off by 1e-3 for these."""
    mol = g2(name, ONE_FUNCTION)
    expected = [
        slope(lambda h, d=step: surface_tension(moved(mol, h * d), "water")(None).energy, 1e-4)
        for step in np.eye(3 * mol.natm).reshape(-1, mol.natm, 3)
    ]
    assert np.abs(expected).max() > 1e-4
    assert_near(surface_tension(mol, "water").gradient(None).ravel(), expected, 1e-9)


def nuclei(mol):
    return [Nuclei(mol, SphericalPotential(Basis.from_pyscf(mol)))]


@pytest.mark.parametrize(
    ("centre", "ligand", "core"),
    [
        *[(symbol, "H", {"ecp": "def2-svp"}) for symbol in ("Rb", "Mo", "I", "Au", "Pb")],
        ("Si", "Cl", {"ecp": "lanl2dz"}),
        ("U", "H", {"ecp": {"U": "crenbl"}}),
        ("Ti", "F", {"ecp": "ccecp"}),
        *[(symbol, "H", {"pseudo": "gth-pbe"}) for symbol in ("He", "Li", "C", "Fe", "Ce", "Au")],
        ("Si", "Cl", {"pseudo": "gth-pbe"}),
    ],
)
def test_core_potentials(centre, ligand, core):
    shells = [[l, [0.6, 1.0]] for l in range(4)]
    mol = tetrahedral(centre, ligand, 1.8, {centre: shells, ligand: shells[:2]}, **core)
    assert len(mol._ecpbas) or mol._pseudo
    slopes = assert_gradients(nuclei, mol, 0.1 * symmetric(mol.nao)[None], atol=1e-6)
    assert abs(slopes) > 1e-3
