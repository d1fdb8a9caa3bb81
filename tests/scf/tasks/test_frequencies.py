"""Frequencies and thermochemistry against PySCF, and the files that they leave."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from ase import Atoms, io
from ase.build import molecule
from ase.constraints import FixAtoms, FixBondLength
from ase.thermochemistry import IdealGasThermo
from ase.units import Bohr, Hartree, invcm
from pyscf import dft
from pyscf.hessian import thermo

import lridft
from scf.analysis.symmetry import Operation, kinds_of, point_group, symmetry_number
from scf.analysis.thermochemistry import Body, thermochemistry
from scf.cli import main
from scf.cli.vibrations import Counter
from scf.inputs import format_xyz, read_xyz
from scf.tasks.vibrations import displacements, hessian, linear
from tests.molecules import WATER_XYZ, assert_near, g2, mole, moved

ON_THE_GRID = lridft.Thresholds(analytic_exchange_up_to=0)


@pytest.fixture(scope="module")
def water():
    return lridft.frequencies(g2("H2O"))


@pytest.mark.parametrize(
    ("name", "xc", "basis"),
    [("NH3", "pbe", "def2-svp"), ("HCN", "b3lyp", "6-31g"), ("NH2", "pbe0", "6-31g")],
)
def test_frequencies_and_free_energies_are_pyscfs(name, xc, basis):
    result = lridft.frequencies(g2(name, basis), 350.0, 2e5, xc=xc)
    peer = dft.KS(g2(name, basis), xc=xc).set(conv_tol=1e-11)
    peer.grids.level = 5
    peer.kernel(result.density_matrix)
    modes = thermo.harmonic_analysis(peer.mol, peer.Hessian().kernel(), imaginary_freq=False)
    assert_near(result.frequencies, modes["freq_wavenumber"], 2.0)
    state = thermo.thermo(peer, modes["freq_au"], 350.0, 2e5)
    # PySCF finds no symmetry in coordinates that are rounded to six digits.
    missed = np.log({"NH3": 3, "HCN": 1, "NH2": 2}[name] / state["sym_number"][0]) * 350 / 315775
    expected = state["H_tot"][0], state["G_tot"][0] + missed
    assert_near([result.enthalpy, result.gibbs_energy], expected, 3e-5)


@pytest.mark.parametrize(
    ("name", "basis", "options"),
    [
        ("H2O", "6-31g", {"xc": "pbe", "grid": 1}),
        ("NH2", "6-31g", {"xc": "tpss", "grid": 2}),
        ("H2O", "6-31g", {"xc": "svwn", "grid": 1, "solvent": "water", "x2c": True}),
        ("H2O", "6-31g*", {"xc": "wb97x-v", "grid": 1, "thresholds": ON_THE_GRID}),
        ("HCl", "lanl2dz", {"xc": "pbe0-d3bj", "grid": 1}),
        ("H2", "6-31g", {"xc": "pbe", "grid": 1, "charge": 1, "multiplicity": 2}),
    ],
)
def test_the_response_gives_the_hessian_of_displaced_scfs(name, basis, options, monkeypatch):
    """The grids are coarse, so that the derivatives of their weights matter."""
    with monkeypatch.context() as patch:
        patch.setattr(hessian, "Trajectory", None)
        quick = lridft.frequencies(molecule(name), basis=basis, **options)
    monkeypatch.setattr(hessian, "has_linear_response", lambda _: False)
    displaced = lridft.frequencies(molecule(name), basis=basis, **options)
    assert_near(quick.hessian, displaced.hessian, 1e-4)
    assert_near(quick.dipole_derivatives, displaced.dipole_derivatives, 3e-4)


def test_an_scf_takes_over_from_a_response_that_fails(water, monkeypatch):
    monkeypatch.setattr(linear, "first_order", lambda *_: None)
    assert_near(lridft.frequencies(g2("H2O")).frequencies, water.frequencies, 0.2)


def test_the_response_is_not_taken_where_only_an_scf_fits_into_memory():
    roomy, tight = (lridft.run(g2("C6H6", "sto-3g"), memory=size) for size in ("4GB", "640MB"))
    assert linear.has_linear_response(roomy)
    assert not linear.has_linear_response(tight)


def test_smeared_occupations_are_displaced_with_an_scf():
    options = {"xc": "svwn", "grid": 1, "smearing": 0.05, "tolerance": 1e-7}
    result, step = (
        lridft.frequencies(g2("H2", "6-31g"), **options),
        np.array([[0, 0, 0.01], [0, 0, 0]]),
    )
    ahead, behind = (lridft.run(moved(result.mol, s), **options).energy for s in (step, -step))
    assert_near(result.hessian[0, 0, 2, 2], (ahead + behind - 2 * result.energy) / 1e-4, 2e-4)


@pytest.mark.parametrize(("xc", "needed"), [("pbe", 4), ("r2scan", 5)])
def test_a_soft_mode_gets_a_finer_grid(xc, needed):
    dimer, options = Atoms("He2", [[0, 0, 0], [0, 0, 3.0]]), {"xc": xc, "basis": "6-31g"}
    assert lridft.frequencies(dimer, **options).settings.grid == needed
    assert lridft.frequencies(lridft.run(dimer, **options)).settings.grid == needed


def test_intensities_are_the_slopes_of_the_dipole_along_the_modes(water):
    for mode, intensity in zip(water.normal_modes, water.ir_intensities, strict=True):
        mass, places = water.masses @ (mode**2).sum(axis=1), water.mol.atom_coords()
        ahead, behind = (
            lridft.run(Atoms("OH2", (places + s * mode) * Bohr), tolerance=1e-7).dipole
            for s in (0.01, -0.01)
        )
        slope = np.linalg.norm(ahead - behind) / (0.02 * Bohr)
        assert intensity == pytest.approx(42.2561 * slope**2 / mass, rel=2e-3)


@pytest.mark.parametrize(("name", "most"), [("CH4", 4), ("C6H6", 9), ("CO2", 6), ("CH3OH", 28)])
def test_few_points_give_a_symmetric_hessian(name, most):
    """For forces that are linear in the shifts, differences are exact."""
    mol = g2(name, "sto-3g")
    places, group = mol.atom_coords(), point_group(kinds_of(mol), mol.atom_coords(), 1e-4)
    arms = places[:, None] - places
    springs = -np.einsum("abx,aby,ab->abxy", arms, arms, np.exp(-np.linalg.norm(arms, axis=2)))
    points = [
        [atom, *(sign * shift), 0, 0, 0, *(-sign * shift @ springs[atom]).ravel()]
        for atom, shift, is_mirrored in displacements.directions(group)
        for sign in (1, -1)[: 2 - is_mirrored]
    ]
    assert len(points) <= most
    assert_near(displacements.derivatives(np.array(points), group)[0], springs, 1e-5)


def test_symmetry_changes_nothing_in_a_solvent(monkeypatch):
    options = {"basis": "6-31g", "solvent": "water"}
    quick = lridft.frequencies(g2("H2O"), **options)
    monkeypatch.setattr(hessian, "usable_symmetry", lambda *_: [Operation(np.arange(3), np.eye(3))])
    full = lridft.frequencies(g2("H2O"), **options)
    assert_near(quick.frequencies, full.frequencies, 1.0)
    assert_near(quick.ir_intensities, full.ir_intensities, 0.2)


def test_a_symmetry_that_holds_only_nearly_leaves_no_trace():
    """An optimisation ends so. The forces at the centre then lack the symmetry too."""
    mol, options = g2("H2CO", "sto-3g"), {"xc": "svwn", "grid": 3}
    shifts = 3e-5 * np.array([[1, 1, 0], [-1, -1, 0], [1, 1, 0], [1, -1, 1]])
    exact, nearly = (lridft.frequencies(source, **options) for source in (mol, moved(mol, shifts)))
    assert len(displacements.usable_symmetry(nearly)) == 4
    assert_near(nearly.frequencies, exact.frequencies, 0.5)
    assert_near(nearly.hessian.sum(axis=0), 0.0, 1e-4)


def test_a_state_with_less_symmetry_than_its_nuclei_is_noticed():
    counts = [len(displacements.usable_symmetry(lridft.run(g2(name)))) for name in ("HF", "OH")]
    assert counts[0] == 8 > counts[1]


@pytest.mark.parametrize(
    ("name", "number"), [("CH4", 12), ("C6H6", 12), ("CO2", 2), ("HCN", 1), ("NH3", 3), ("C2H6", 6)]
)
def test_symmetry_numbers(name, number):
    mol = g2(name, "sto-3g")
    assert symmetry_number(mol.atom_mass_list(), mol.atom_coords()) == number


def test_an_atom_has_the_entropy_of_sackur_and_tetrode():
    argon = lridft.frequencies(mole("Ar", "sto-3g"), pressure=1e5)
    assert argon.frequencies.size == 0
    assert argon.thermochemistry().entropy * 2625499.6 == pytest.approx(154.846, abs=0.005)  # JANAF


def test_soft_modes_turn_into_rotors():
    mol = g2("H2O", "sto-3g")

    def state(wavenumber):
        body = Body(0.0, 1, mol.atom_coords(), np.array([16.0, 1, 1]), np.array([wavenumber]))
        return thermochemistry(body, 298.15, 101325.0)

    stiff, soft = state(3000.0), state(10.0)
    assert_near(stiff.quasi_harmonic_gibbs_energy, stiff.gibbs_energy, 1e-8)
    moment = 1 / (8 * np.pi**2 * 2.99792458e11 / 6.62607015e-34 + 1e44)
    rotor = 0.5 + 0.5 * np.log(8 * np.pi**3 * moment * 1.380649e-23 * 298.15 / 6.62607015e-34**2)
    assert_near((soft.quasi_harmonic_entropy - stiff.entropy) / 3.166811563e-6, rotor, 1e-3)
    assert_near(stiff.molar_correction * 627.5095, 1.894, 1e-3)


def test_a_stored_hessian_serves_other_isotopes_and_temperatures(water, tmp_path, monkeypatch):
    water.save(tmp_path / "w.h5")
    monkeypatch.setattr(hessian, "Trajectory", None)
    heavy = lridft.frequencies(tmp_path / "w.h5", 500.0, isotopes="2=D,O=18")
    assert_near(heavy.masses, [17.99916, 2.014102, 1.008], 1e-5)
    atoms = Atoms("OH2", water.mol.atom_coords() * Bohr, masses=heavy.masses)
    peer = IdealGasThermo(heavy.frequencies * invcm, "nonlinear", 0.0, atoms, 1, 0)
    expected = peer.get_gibbs_energy(500.0, 101325.0, verbose=False) / Hartree
    assert_near(heavy.gibbs_energy - heavy.energy, expected, 1e-7)


def test_masses_come_from_labels_and_from_ase(water_file):
    Path("heavy.xyz").write_text(WATER_XYZ.replace("H ", "D "))
    assert main(["optimize", "heavy.xyz", "--basis", "sto-3g"]) == 0
    for source in ("heavy.xyz", "heavy-optimized.xyz", io.read("heavy-optimized.xyz")):
        assert_near(lridft.frequencies(source, basis="sto-3g").masses[1:], 2.014102, 1e-6)


def test_a_stopped_run_goes_on_from_its_points(water_file, capsys):
    def stop(done, total):
        if done > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lridft.frequencies(water_file, output="water-frequencies.h5", progress=stop)
    done = len(lridft.load("water-frequencies.h5").displaced_points)
    assert (
        main(["frequencies", water_file, "--json", "--modes", "w.molden", "--plot", "w.png"]) == 0
    )
    output = capsys.readouterr()
    assert f"displaced points: {done} of" in output.err
    assert "not stationary" in output.err
    record = json.loads(output.out)
    assert_near(record["frequencies"], lridft.frequencies(water_file).frequencies, 0.1)
    assert (
        record["gibbs_energy"] < record["enthalpy"] > record["energy"] + record["zero_point_energy"]
    )
    assert Path("w.molden").read_text().count("vibration") == 3
    assert Path("w.png").read_bytes().startswith(b"\x89PNG")

    assert main(["frequencies", water_file, "--json", "--xc", "svwn"]) == 0
    assert json.loads(capsys.readouterr().out)["output"] == "water-frequencies-2.h5"
    assert main(["frequencies", "water-frequencies.h5", "--temperature", "400"]) == 0
    assert "400 K" in capsys.readouterr().out


def test_cubes_hold_what_they_say(water, tmp_path):
    from ase.io.cube import read_cube

    def read(quantity):
        water.write_cube(tmp_path / "a.cube", quantity)
        with (tmp_path / "a.cube").open() as file:
            cube = read_cube(file)
        return cube["data"], cube["origin"] / Bohr

    assert_near(np.sum(read("homo-1")[0] ** 2) * 0.25**3, 1, 1e-2)
    values, origin = read("density")  # its points miss the cores' peaks, so their sum says little
    points = origin + 0.25 * np.indices(values.shape).reshape(3, -1).T[::97]
    functions = water.mol.eval_gto("GTOval", points)
    expected = np.sum(functions @ water.density_matrix * functions, axis=1)
    np.testing.assert_allclose(values.ravel()[::97], expected, rtol=1e-4, atol=1e-9)
    values, origin = read("potential")
    point, mol = origin + 0.25 * np.array([3, 20, 9]), water.mol
    electrons = np.vdot(mol.intor("int1e_grids", grids=point[None])[0], water.density_matrix)
    nuclei = mol.atom_charges() @ (1 / np.linalg.norm(mol.atom_coords() - point, axis=1))
    assert_near(values[3, 20, 9], nuclei - electrons, 1e-6)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("frequencies water.xyz --temperature -3", "temperature must be positive"),
        ("frequencies water.xyz --isotopes 7=2", "not among the 3 atoms"),
        ("frequencies water.xyz --isotopes H=55", "no isotope"),
        ("frequencies water.xyz --modes water.xyz", "will not overwrite"),
        ("frequencies water.xyz --output water.xyz", "will not overwrite"),
        ("frequencies water.xyz --plot water.txt", "must end in .png"),
        ("optimize water.xyz --temperature 300", "needs --frequencies"),
        ("optimize water.xyz --frequencies --electric-field 0,0,0.01", "cannot be combined"),
        ("cube water.xyz homo+x", "a cube holds"),
    ],
)
def test_bad_requests_get_one_line(command, message, water_file, capsys):
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_frozen_atoms_of_an_optimisation_do_not_vibrate(water_file, capsys):
    command = "optimize water.xyz --frequencies --freeze 1-2 --xc hf --basis sto-3g --json"
    assert main(command.split()) == 0
    record = json.loads(capsys.readouterr().out)
    assert len(record["frequencies"]) == 2  # the stretch and the bend, and no turn about the bond
    assert record["frozen"] == [[True] * 3, [True] * 3, [False] * 3]


def test_a_moles_isotope_leaves_the_mass_of_an_atom_with_an_ecp():
    mol = mole("H 0 0 0; I 0 0 1.6", "lanl2dz", ecp={"I": "lanl2dz"})
    mol.nucprop = {"H": {"mass": 2.014}}
    assert_near(lridft.frequencies(mol, xc="svwn", grid=1).masses, [2.014, 126.904], 1e-3)


def test_a_stated_whole_number_is_a_mass_and_no_mass_number(tmp_path):
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], masses=[2, 100])
    io.write(tmp_path / "h2.xyz", atoms)
    (tmp_path / "again.xyz").write_text(format_xyz(read_xyz(tmp_path / "h2.xyz")[0]))
    mol = mole("H 0 0 0; H 0 0 0.74", "sto-3g")
    mol.nucprop = {1: {"mass": 2}, 2: {"mass": 100}}
    options = {"xc": "hf", "basis": "sto-3g"}
    for source in (atoms, tmp_path / "h2.xyz", tmp_path / "again.xyz", mol):
        result = lridft.frequencies(source, **options)
        assert result.masses.tolist() == [2, 100]
    result.save(tmp_path / "h2.h5")
    assert lridft.frequencies(tmp_path / "h2.h5").masses.tolist() == [2, 100]
    assert_near(lridft.frequencies(result, isotopes={0: 2}).masses, [2.014102, 100], 1e-6)
    peer = thermo.harmonic_analysis(mol, mol.RHF().run().Hessian().kernel(), mass=result.masses)
    assert_near(result.frequencies, peer["freq_wavenumber"], 2.0)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (FixBondLength(0, 1), "not FixBondLength"),
    ],
)
def test_a_constraint_is_refused_rather_than_dropped(constraint, message):
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], constraint=constraint)
    with pytest.raises(lridft.InputError, match=message):
        lridft.frequencies(atoms)


def test_a_move_mask_freezes_its_atoms(water_file, capsys):
    atoms = io.read(water_file)
    atoms.set_constraint(FixAtoms([0]))
    io.write("held.xyz", atoms, columns=["symbols", "positions", "move_mask"])
    assert main(["frequencies", "held.xyz", "--basis", "sto-3g", "--xc", "hf", "--json"]) == 0
    assert np.all(json.loads(capsys.readouterr().out)["frozen"], axis=1).tolist() == [1, 0, 0]


def test_the_time_left_does_not_count_the_work_before_the_first_point(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=iter([0.0, 600.0, 660.0]).__next__)
    monkeypatch.setattr("scf.cli.vibrations.time", clock)
    counter = Counter(in_report=True)
    for done in (0, 2, 4):
        counter(done, 10)
    assert capsys.readouterr().out.endswith(
        "2 of 10\n  displaced points: 4 of 10, about 3.0 minutes left\n"
    )
