"""The parameters of the dispersion models and of the 3c methods, and SMD's surface tension."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest
from dftd3 import interface as d3
from dftd4 import interface as d4
from pyscf.solvent import smd

import scf
from integrals.library.spelling import name_key
from scf.inputs.functionals import parse_functional
from scf.inputs.functionals.names import DISPERSION_NAMES
from scf.terms.dispersion import corrections
from scf.terms.solvent.tension import surface_tension
from tests.molecules import assert_near, g2, mole

MODELS = {
    "d3bj": (d3, d3.RationalDampingParam, "bj"),
    "d3zero": (d3, d3.ZeroDampingParam, "zero"),
    "d4": (d4, d4.DampingParam, "bj-eeq-atm"),
}


def energies(xc, mol):
    return [term(None).energy for term in corrections(mol, parse_functional(xc))]


def dispersion_from_values(mol, model, values, **options):
    package, damping, _ = MODELS[model]
    own = package.DispersionModel(mol.atom_charges(), mol.atom_coords(), **options)
    return own.get_dispersion(damping(**values), grad=False)["energy"]


def test_r2scan_3c_doubles_the_three_body_term():
    mol = g2("C60", "sto-3g")
    two_body, single = (
        dispersion_from_values(mol, "d4", {"s8": 0, "s9": s9, "a1": 0.42, "a2": 5.65}, ga=2, gc=1)
        for s9 in (0, 1)
    )
    assert single - two_body > 3e-3
    assert_near(energies("r2scan-3c", mol)[0], two_body + 2 * (single - two_body), 1e-12)
    assert_near(energies("r2scan-3c", mol)[0], -0.07239285, 1e-8)  # from the dftd4 library


@pytest.mark.parametrize(
    ("xc", "model", "values"),
    [  # as the tables of dftd3 and dftd4 record the publications, and the last two as QCEngine does
        ("b97-3c", "d3bj", {"s8": 1.5, "s9": 1, "a1": 0.37, "a2": 4.1}),
        ("wb97x-3c", "d4", {"s8": 0, "s9": 1, "a1": 0.2464, "a2": 4.737}),
        ("b97-d3bj", "d3bj", {"s8": 2.2609, "s9": 0, "a1": 0.5545, "a2": 3.2297}),
        ("b97-d3zero", "d3zero", {"s8": 0.909, "s9": 0, "rs6": 0.892}),
        ("wb97x-d3", "d3zero", {"s8": 1, "s9": 0, "rs6": 1.281, "rs8": 1.094}),
        ("wb97x-d3bj", "d3bj", {"s8": 0.2641, "s9": 0, "a1": 0, "a2": 5.4959}),
        ("wb97m-d3bj", "d3bj", {"s8": 0.3908, "s9": 0, "a1": 0.566, "a2": 3.128}),
        ("b97m-d3bj", "d3bj", {"s8": 0.1384, "s9": 0, "a1": -0.078, "a2": 5.5946}),
        ("wb97x-d4", "d4", {"s8": 0.5093, "s9": 1, "a1": 0.0662, "a2": 5.4487}),
        ("wb97m-d4", "d4", {"s8": 0.7761, "s9": 1, "a1": 0.7514, "a2": 2.7099}),
        ("b97m-d4", "d4", {"s8": 0.6633, "s9": 1, "a1": 0.4288, "a2": 3.9935}),
        ("b97-2-d3zero", "d3zero", {"s8": 2.4661, "s9": 0, "rs6": 1.7066}),
        ("thcthhyb-d3bj", "d3bj", {"s8": 0.9585, "s9": 0, "a1": 0, "a2": 6.2303}),
    ],
)
def test_published_damping(xc, model, values):
    mol = g2("C6H6", "sto-3g")
    assert_near(energies(xc, mol)[0], dispersion_from_values(mol, model, values), 1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_every_name_gets_the_values_in_its_packages_table(model):
    """D3 has no three-body term, and D4 has. Where a table is wrong, the name is left out."""
    package = model[:2]
    text = (files(f"dft{package}") / "parameters.toml").read_text(encoding="utf-8")
    table = {name_key(name): row for name, row in tomllib.loads(text)["parameter"].items()}
    wrong = {("b972", "d3zero"), ("tauhcthhyb", "d3bj"), ("opbe", "d3zero")}
    mol, compared = g2("C2H6", "sto-3g"), 0
    for spelling, name in DISPERSION_NAMES.items():
        row = table.get(name, {}).get(package, {}).get(MODELS[model][2])
        if row and (name, model) not in wrong:
            values = {"s9": float(model == "d4")} | {k: v for k, v in row.items() if k != "doi"}
            expected = dispersion_from_values(mol, model, values)
            assert energies(f"{spelling}-{model}", mol) == [pytest.approx(expected, abs=1e-12)], (
                name
            )
            compared += 1
    assert compared > 40


@pytest.mark.parametrize(
    ("xc", "warns"),
    [("r2scan-3c", True), ("b97-3c", True), ("wb97x-3c", True), ("b97-d3bj", False)],
)
def test_ghosts_take_no_part_and_a_3c_method_says_so(xc, warns, caplog):
    alone = energies(xc, mole("F 0 0 0; H 0 0 0.92", "sto-3g"))
    assert not caplog.records
    assert energies(xc, mole("F 0 0 0; ghost-O 0 0 2.7; H 0 0 0.92", "sto-3g")) == alone
    assert ["twice" in record.message for record in caplog.records] == [True] * warns


def assert_minnesotas_tension(mol, solvent):
    if smd.libsolvent is None:
        pytest.skip("this PySCF was built without SMD")
    expected, _ = smd.get_cds_legacy(smd.SMD(mol, solvent))
    assert_near(surface_tension(mol, solvent)(None).energy, expected, 2e-8)


def bare(numbers, places):
    atoms = list(zip(map(int, numbers), places, strict=True))
    return mole(atoms, [[0, [1.0, 1.0]]], spin=None)


@pytest.mark.parametrize("solvent", ["water", "ethanol", "chlorobenzene"])
def test_surface_tension_is_that_of_the_minnesota_code(solvent):
    for name in ("C2H6", "CH3CN", "CH3NO2", "CH3CONH2", "H2O2", "C6H6", "CO2", "C60"):
        assert_minnesotas_tension(g2(name, "sto-3g"), solvent)
    random, cube = np.random.default_rng(0), np.indices((2, 2, 2)).reshape(3, -1).T
    for _ in range(30):
        numbers = random.choice([1, 6, 6, 6, 7, 7, 8, 8, 9, 14, 15, 16, 17, 35, 53, 55], 8)
        places = cube * random.uniform(1.2, 2.2) + 0.2 * random.normal(size=(8, 3))
        assert_minnesotas_tension(bare(numbers, places), solvent)


def test_every_element_up_to_fermium_has_its_radius():
    for number in range(1, 101):
        assert_minnesotas_tension(bare([number], [(0, 0, 0)]), "n-hexane")
    with pytest.raises(scf.InputError, match="no radius for Md"):
        surface_tension(bare([101], [(0, 0, 0)]), "water")


@pytest.mark.parametrize(
    ("xc", "last", "beyond", "symbol"),
    [
        ("r2scan-3c", 86, 87, "Fr"),
        ("r2scan-3c", 90, 89, "Ac"),
        ("r2scan-3c", 94, 95, "Am"),
        ("b97-3c", 103, 104, "Rf"),
        ("pbe-d3zero", 103, 118, "Og"),
        ("pbe-d4", 103, 104, "Rf"),
    ],
)
def test_an_element_without_parameters_is_refused(xc, last, beyond, symbol):
    places = [(0, 0, 0), (0, 0, 2)]
    assert all(1e-6 < abs(energy) < 0.1 for energy in energies(xc, bare([last, 9], places)))
    with pytest.raises(scf.InputError, match=symbol):
        energies(xc, bare([beyond, 9], places))
