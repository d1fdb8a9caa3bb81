"""Solvents, charges and fields against PySCF, differences and Born's formula."""

import json

import numpy as np
import pytest
from ase.build import molecule
from pyscf import dft, qmmm
from pyscf.solvent import pcm

import lridft
from scf.cli import main
from tests.molecules import allowed, assert_near, g2, mole, moved

CHARGES = np.array([[2.5, 0.3, 1.0, 0.8], [-1.0, 3.0, -2.0, -0.5], [0.2, -0.4, 3.1, 0.3]])
OPTIONS = {
    "cpcm": {"solvent": "water"},
    "iefpcm": {"solvent": 4.0, "solvent_model": "iefpcm"},
    "smd": {"solvent": "ethanol", "solvent_model": "smd"},
    "points": {"point_charges": lridft.PointCharges(2 * CHARGES[:, :3], CHARGES[:, 3])},
    "gaussians": {
        "point_charges": lridft.PointCharges(2 * CHARGES[:, :3], CHARGES[:, 3], [0.2, np.inf, 1])
    },
    "field": {"electric_field": (0.01, -0.005, 0.02)},
}
MOLECULES = {
    "water": g2("H2O", rattle=0.05),
    "hydroxide": g2("OH", charge=-1, spin=0),
    "radical": g2("NH2", rattle=0.05),
    "iodide": mole("H 0 0 0; I 0.3 0.2 1.6", ecp={"I": "def2-svp"}),
}


@pytest.mark.parametrize(
    ("name", "model", "method", "epsilon"),
    [
        ("water", "cpcm", "C-PCM", 78.355),
        ("hydroxide", "iefpcm", "IEF-PCM", 4.0),
        ("radical", "iefpcm", "IEF-PCM", 4.0),
        ("iodide", "cpcm", "C-PCM", 78.355),
    ],
)
def test_a_continuum_is_pyscfs(name, model, method, epsilon):
    mol = MOLECULES[name]
    result, peer = lridft.run(mol, **OPTIONS[model]), dft.KS(mol, xc="pbe").PCM()
    peer.with_solvent.set(method=method, eps=epsilon)
    assert_near(result.energy, peer.kernel(result.density_matrix), allowed(mol))


def test_smd_is_pyscfs():
    mol = MOLECULES["hydroxide"]
    result, peer = lridft.run(mol, xc="b3lyp", **OPTIONS["smd"]), dft.KS(mol, xc="b3lyp").SMD()
    peer.with_solvent.solvent = "ethanol"
    assert_near(result.energy, peer.kernel(result.density_matrix), allowed(mol))


def test_smds_tension_knows_an_element_behind_its_core_potential():
    tensions = [
        lridft.run(own, **OPTIONS["smd"]).energies["solvent_tension"]
        for own in (MOLECULES["iodide"], mole("H 0 0 0; I 0.3 0.2 1.6", "3-21g"))
    ]
    assert tensions[0] == pytest.approx(tensions[1], abs=1e-12)


def test_point_charges_are_pyscfs_in_the_unit_of_the_geometry():
    mol = MOLECULES["radical"]
    result = lridft.run(mol, point_charges=CHARGES)
    peer = qmmm.mm_charge(dft.KS(mol, xc="pbe"), CHARGES[:, :3], CHARGES[:, 3])
    assert_near(result.energy, peer.kernel(result.density_matrix), allowed(mol))


def test_the_energy_in_a_field_has_the_dipole_for_its_slope():
    mol, way = MOLECULES["hydroxide"], np.array([0.3, -0.5, 0.8])
    ahead, behind = (lridft.run(mol, electric_field=s * way).energy for s in (1e-3, -1e-3))
    assert_near((behind - ahead) / 2e-3, lridft.run(mol).dipole @ way / 2.541746, 2e-5)


@pytest.mark.parametrize("kind", OPTIONS)
def test_forces_are_differences_and_the_result_travels(kind, tmp_path):
    mol = MOLECULES["radical" if kind in ("cpcm", "field") else "water"]
    options, random = OPTIONS[kind] | {"tolerance": 1e-6}, np.random.default_rng(0)
    result = lridft.run(mol, forces=True, output=tmp_path / "a.h5", **options)
    ways, charges = 0.3 * random.normal(size=(2, 3, 3)), options.get("point_charges")

    def energy(step):
        changes = {}
        if charges:
            places = charges.positions + step * ways[1]
            changes["point_charges"] = lridft.PointCharges(places, *charges.table().T[3:])
        return lridft.run(moved(mol, step * ways[0]), restart=result, **options | changes).energy

    forces = np.array([result.forces, result.point_charge_forces if charges else 0 * ways[1]])
    assert_near((energy(-2e-3) - energy(2e-3)) / 4e-3, np.vdot(forces, ways), 2e-6)
    assert_near(forces.sum(axis=(0, 1)), 0, 1e-6)
    stored = lridft.load(tmp_path / "a.h5")
    assert stored.summary() == result.summary()
    assert stored.settings.point_charges == charges
    assert_near(stored.to_pyscf().energy_tot(), result.energy, allowed(mol))


@pytest.mark.parametrize("model", ["cpcm", "iefpcm"])
@pytest.mark.parametrize(("element", "number"), [("Li", 3), ("H", 1)])
def test_an_ion_gains_borns_energy(element, number, model):
    mol = mole(element, charge=1)
    gain = lridft.run(mol, solvent=10, solvent_model=model).energy - lridft.run(mol).energy
    assert gain == pytest.approx(-0.45 / (1.2 * pcm.modified_Bondi[number]), rel=2e-4)


def test_ases_qmmm_forces_are_differences():
    from ase.calculators.qmmm import EIQMMM, Embedding, LJInteractions
    from ase.calculators.tip3p import TIP3P, epsilon0, sigma0

    other = molecule("H2O")
    other.translate([0.4, 0.2, -2.9])
    atoms = molecule("H2O") + other
    atoms.center(vacuum=5)
    repulsion = LJInteractions({("O", "O"): (epsilon0, sigma0)})
    atoms.calc = EIQMMM([0, 1, 2], lridft.Calculator(), TIP3P(), repulsion, embedding=Embedding())
    forces, start = atoms.get_forces(), atoms.positions.copy()
    for moving in ([1, 0], [0, 1]):
        way, energies = np.repeat(moving, 3)[:, None] * np.array([0.3, -0.5, 0.8]), []
        for step in (-1e-3, 1e-3):
            atoms.positions = start + step * way
            energies.append(atoms.get_potential_energy())
        assert abs(np.vdot(forces, way)) > 0.01
        assert_near(-np.diff(energies) / 2e-3, np.vdot(forces, way), 1e-4)


@pytest.mark.parametrize(
    "content",
    [
        b"2.5 0.5 1 0.8\n-1 3 -2 -0.5",
        b"\xef\xbb\xbf2 #xyzq\r\n\r\n2.5\t0.5\t1\t0.8 # one\r\n\xe2\x88\x921 3 -2 -5D-1\r\n\r\n",
        b"2\ntwo charges: x y z q\n2.5, 0.5, 1, 0.8\n-1,3,-2,-0.5\n",
        "x;y;z;q\n2,5;0,5;1;0,8\n-1;3;-2;-0,5\n".encode("utf-16"),
    ],
)
def test_a_file_of_charges_is_read_as_users_save_it(content, water_file, tmp_path, capsys):
    (tmp_path / "q.txt").write_bytes(content)
    assert main(["run", water_file, "--point-charges", "q.txt", "--json", "--forces"]) == 0
    record = json.loads(capsys.readouterr().out)
    direct = lridft.run(water_file, point_charges=[[2.5, 0.5, 1, 0.8], [-1, 3, -2, -0.5]])
    assert_near(record["energy"], direct.energy, 1e-8)
    assert np.shape(record["point_charge_forces"]) == (2, 3)


@pytest.mark.parametrize(
    ("flags", "content", "message"),
    [
        ("--solvent watter", "", "did you mean water"),
        ("--solvent 0.5", "", "at least 1"),
        ("--solvent 20 --solvent-model smd", "", "needs a solvent's name"),
        ("--solvent-model smd", "", "needs a --solvent"),
        ("--solvent water --solvent-model cosmo", "", "cpcm, iefpcm or smd"),
        ("--solvent water --electric-field 0,0,1", "", "--solvent cannot be combined with --e"),
        ("--electric-field 0,1", "", "three numbers"),
        ("--point-charges q", "1 1 1 1\n2 2 2\n", "q, line 2: expected x y z q"),
        ("--point-charges q", "1 1 1 nan\n", "q, line 1: 'nan'"),
        ("--point-charges q", "1 1 1 1 -2\n", "line 1: the exponent"),
        ("--point-charges q", "3\n1 1 1 1\n", "announces 3"),
        ("--point-charges q", "\n1 1 1 1\n0 0 0.12 1\n", "line 3: charge 2 is on the nucleus"),
        ("--point-charges q", "", "no charges"),
    ],
)
def test_bad_surroundings_get_one_line(flags, content, message, water_file, tmp_path, capsys):
    (tmp_path / "q").write_text(content)
    assert main(["run", water_file, *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize("xc", ["wb97x-d3", "b97-3c", "r2scan-3c", "wb97x-3c", "b97-d3bj"])
def test_pyscf_takes_over_a_corrected_functional_without_its_corrections(xc):
    result = lridft.run(molecule("H2O"), xc=xc)
    corrections = result.energies["dispersion"] + result.energies.get("basis_correction", 0.0)
    assert_near(result.to_pyscf().energy_tot() + corrections, result.energy, 1e-5)


@pytest.mark.parametrize("kind", [None, *OPTIONS])
@pytest.mark.parametrize(("name", "method"), [("H2O", "RHF"), ("NH2", "UHF")])
def test_pyscf_takes_over_hartree_fock_as_such(name, method, kind):
    result = lridft.run(mol := g2(name, "sto-3g"), xc="hf", **OPTIONS.get(kind, {}))
    mean_field = result.to_pyscf()
    assert mean_field.istype(method)
    assert not isinstance(mean_field, dft.KohnShamDFT)
    assert_near(mean_field.energy_tot(), result.energy, allowed(mol))


def test_mp2_runs_on_our_hartree_fock():
    mol = g2("H2O", "sto-3g")
    ours = lridft.run(mol, xc="hf").to_pyscf()
    assert_near(ours.MP2().run().e_corr, mol.RHF().run().MP2().run().e_corr, 1e-5)
