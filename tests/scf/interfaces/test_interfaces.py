"""ASE, PySCF, geomeTRIC, Molden and the dispersion packages."""

import pickle

import numpy as np
import pytest
from ase import io, units
from ase.build import molecule
from dftd3.ase import DFTD3
from dftd4.ase import DFTD4
from pyscf import dft, lo
from pyscf.dft.rkspu import RKSpU
from pyscf.dft.ukspu import UKSpU
from pyscf.tools import molden

import scf
from tests.molecules import allowed, assert_near, exact, g2, mole, moved, slope


@pytest.fixture(scope="module", params=["H2O", "NH2"])
def result(request):
    return scf.run(g2(request.param, "6-31g*"))


def test_the_calculator_speaks_ases_units():
    atoms = molecule("HF")
    atoms.calc = scf.Calculator(basis="6-31g", grid=2, tolerance=1e-7)
    reference = exact(g2("HF", "6-31g"))
    assert_near(atoms.get_potential_energy(), reference.e_tot * units.Hartree, 1e-3)
    assert_near(
        atoms.get_dipole_moment(), reference.dip_moment(unit="au", verbose=0) * units.Bohr, 1e-3
    )

    def energy(step):
        stretched = atoms.copy()
        stretched.positions[1, 2] += step
        return atoms.calc.get_potential_energy(stretched)

    forces, pull = atoms.get_forces(), slope(energy, 1e-3)
    assert_near(forces, [[0, 0, pull], [0, 0, -pull]], 1e-4)


def test_the_calculator_follows_new_atoms_and_options():
    calculator = scf.Calculator(basis="sto-3g", grid=1)
    energies = [calculator.get_potential_energy(molecule(name)) for name in ("H2", "LiH")]
    calculator.set(xc="svwn")
    energies.append(calculator.get_potential_energy(molecule("LiH")))
    expected = [
        scf.run(g2(name, "sto-3g"), xc=xc, grid=1).energy
        for name, xc in (("H2", "pbe"), ("LiH", "pbe"), ("LiH", "svwn"))
    ]
    assert_near(np.array(energies) / units.Hartree, expected, 1e-7)


def test_the_calculator_starts_from_a_result_file(tmp_path):
    first = scf.run(molecule("H2O"), output=tmp_path / "water.h5")
    calculator = scf.Calculator(restart=tmp_path / "water.h5")
    assert_near(
        calculator.get_potential_energy(molecule("H2O")), first.energy * units.Hartree, 1e-6
    )
    assert len(calculator.result.history) == 1


def test_the_calculator_notices_a_new_charge():
    atoms = molecule("H2")
    atoms.calc = scf.Calculator(basis="sto-3g")
    neutral = atoms.get_potential_energy()
    atoms.info["charge"] = 1
    assert atoms.get_potential_energy() > neutral + 10
    assert atoms.calc.result.charge == 1


def test_the_calculator_watches_what_info_says_of_the_spin_and_nothing_else():
    atoms = molecule("H2")
    calculator = scf.Calculator(basis="sto-3g", grid=0)
    calculator.get_potential_energy(atoms)
    atoms.info["weights"] = np.ones(3)
    assert not calculator.check_state(atoms)
    atoms.info["spin"] = 3
    assert calculator.check_state(atoms) == ["info"]


def test_paths_and_callbacks_among_the_options_do_not_break_a_trajectory(tmp_path):
    atoms = molecule("H2")
    atoms.calc = scf.Calculator(
        basis={"H": "sto-3g"}, grid=0, cache=tmp_path, output=tmp_path / "h2.h5", callback=id
    )
    energy = atoms.get_potential_energy()
    io.write(tmp_path / "h2.traj", atoms)
    stored = io.read(tmp_path / "h2.traj")
    assert stored.get_potential_energy() == energy
    assert stored.calc.parameters["cache"] == str(tmp_path)
    atoms.calc.set(basis={"H": tmp_path / "h.nw"})
    assert atoms.calc.todict()["basis"] == {"H": str(tmp_path / "h.nw")}


def test_calculate_takes_none_for_the_energy_and_reset_forgets_the_density():
    atoms, calculator = molecule("LiH"), scf.Calculator(basis="sto-3g", grid=1)

    def cycles():
        calculator.calculate(atoms, None)
        return len(calculator.result.history)

    first = cycles()
    assert calculator.results["energy"] == calculator.result.energy * units.Hartree
    calculator.set(max_cycles=50)
    assert cycles() == 1 < first
    kept = calculator.result
    calculator.reset()
    assert calculator.result is None
    with pytest.raises(scf.InputError, match="no atoms"):
        calculator.calculate()
    assert cycles() == first
    calculator.reset()
    calculator.set(restart=kept)
    assert cycles() == 1


@pytest.mark.parametrize("xc", ["pbe", "b3lyp"])
def test_density_fitting_added_later_does_not_count_j_twice(xc):
    plain = dft.RKS(g2("H2", "6-31g"), xc=xc)
    first = scf.with_local_hartree(plain.density_fit())
    later = scf.with_local_hartree(plain).density_fit()
    assert_near(later.kernel(), first.kernel(), 1e-8)


def test_pyscfs_analysis_and_tddft_run_on_a_result(result):
    mean_field = result.to_pyscf()
    assert_near(mean_field.mulliken_pop(verbose=0)[1], result.mulliken_charges(), 1e-10)
    assert_near(mean_field.dip_moment(verbose=0), result.dipole, 1e-10)
    own, reference = (
        field.TDA().set(nstates=1).run().e
        for field in (mean_field, exact(result.mol, start=result.density_matrix))
    )
    assert_near(own, reference, 1e-4)


def test_lowdin_charges_are_those_of_pyscfs_orthogonal_functions(result):
    mol, overlap = result.mol, result.mol.intor("int1e_ovlp")
    root = overlap @ lo.orth.lowdin(overlap)
    density = root @ result.density_matrix @ root
    assert_near(
        result.lowdin_charges(),
        result.to_pyscf().mulliken_pop(mol, density, np.eye(mol.nao), verbose=0)[1],
        1e-10,
    )


def test_a_molden_file_reads_back(result, tmp_path):
    result.write_molden(tmp_path / "orbitals.molden")
    mol, _, orbitals, occupations, *_ = molden.load(str(tmp_path / "orbitals.molden"))
    assert_near(mol.atom_coords(), result.mol.atom_coords(), 1e-10)
    assert_near(orbitals, result.mo_coeff, 1e-10)
    assert_near(occupations, result.mo_occ, 0)


def test_ghosts_and_cores_are_written_as_iodata_reads_them(tmp_path):
    mol = mole("H 0 0 0; I 0 0 1.61; ghost-O 0 3 0", ecp={"I": "def2-svp"})
    result = scf.run(mol, grid=0, tolerance=1e-3)
    result.write_molden(tmp_path / "a.molden")
    result.write_cube(tmp_path / "a.cube", "homo")
    atoms = [line.split()[:3] for line in (tmp_path / "a.molden").read_text().splitlines()[3:6]]
    assert atoms == [["H", "1", "1"], ["I", "2", "25"], ["O", "3", "0"]]
    numbers = np.loadtxt(tmp_path / "a.cube", skiprows=6, max_rows=3, usecols=(0, 1))
    assert numbers.tolist() == [[1, 1], [53, 25], [0, 0]]


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("H2O", lambda mol: dft.RKS(mol, xc="pbe")),
        ("NH2", lambda mol: dft.UKS(mol, xc="b3lyp")),
        ("NH2", lambda mol: dft.ROKS(mol, xc="pbe")),
        ("HF", lambda mol: dft.RKS(mol, xc="hse06")),
    ],
)
def test_pyscf_runs_on_our_hartree_term(name, make):
    original = make(g2(name, "6-31g"))
    ours = scf.with_local_hartree(original).run()
    assert ours.converged
    assert 1e-8 < original.kernel(ours.make_rdm1()) - ours.e_tot < allowed(ours.mol)
    assert_near(ours.get_j(dm=ours.make_rdm1()), original.get_j(dm=ours.make_rdm1()), 1e-10)


def coarse(mean_field):
    mean_field.grids.level = 1
    return mean_field.set(xc="pbe", conv_tol=1e-10)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("HF", lambda mol: dft.RKS(mol).PCM()),
        ("NH2", lambda mol: dft.UKS(mol).ddCOSMO()),
        ("HF", lambda mol: RKSpU(mol, U_idx=["F 2p"], U_val=[4.0])),
        ("NH2", lambda mol: UKSpU(mol, U_idx=["N 2p"], U_val=[4.0])),
    ],
)
def test_solvents_and_hubbard_terms_stay_around_our_hartree_term(name, make):
    original = make(g2(name, "6-31g")).set(xc="pbe")
    ours = scf.with_local_hartree(original).run()
    assert ours.converged
    assert not original.scf_summary
    assert 1e-9 < abs(original.energy_tot(ours.make_rdm1()) - ours.e_tot) < allowed(ours.mol)


@pytest.mark.parametrize(("name", "kind"), [("HF", dft.RKS), ("NH2", dft.UKS)])
def test_the_second_order_solver_uses_our_hartree_term_and_spares_the_original(name, kind):
    original = coarse(kind(g2(name, "6-31g")))
    second_order = original.newton()
    ours = scf.with_local_hartree(second_order, aux="coarse").run()
    density = ours.make_rdm1()
    assert_near(ours.e_tot, scf.with_local_hartree(original, "coarse").energy_tot(density), 1e-9)
    assert abs(second_order.kernel(dm0=density) - ours.e_tot) > 1e-7


@pytest.mark.parametrize(
    ("kind", "xc", "shape"),
    [
        (dft.rks.RKS, "pbe", (2,)),
        (dft.rks.RKS, "pbe0", (3,)),
        (dft.UKS, "pbe", (2, 2)),
        (dft.UKS, "pbe0", (2, 3)),
        (dft.ROKS, "pbe", (2, 1)),
    ],
)
def test_each_density_matrix_of_a_stack_gets_its_own_potential(kind, xc, shape):
    mol = g2("HF", "6-31g")
    total = dft.RKS(mol).get_init_guess()
    factors = np.linspace(0.98, 1.02, np.prod(shape)).reshape(shape) / len(shape)
    stack = np.multiply.outer(factors, total)
    original = coarse(kind(mol)).set(xc=xc)
    ours = scf.with_local_hartree(original)
    whole, first = ours.get_veff(dm=stack), ours.get_veff(dm=stack[..., 0, :, :])
    assert whole.ecoul is None
    assert_near(whole[..., 0, :, :], first, 1e-10)
    assert_near(whole, original.get_veff(dm=stack), 5e-3)  # the fit's error is of first order here


def test_what_would_bypass_our_hartree_term_is_refused():
    patched, attenuated = (dft.RKS(g2("H2", "sto-3g")) for _ in range(2))
    patched.get_veff, attenuated.mol.omega = patched.get_veff, 0.3
    for mean_field, cause in ((patched, "get_veff"), (attenuated, "omega")):
        with pytest.raises(scf.InputError, match=cause):
            scf.with_local_hartree(mean_field)


def test_our_hartree_term_follows_a_new_geometry():
    mol = g2("H2", "6-31g")
    scanner = scf.with_local_hartree(dft.RKS(mol, xc="pbe")).as_scanner()
    for own in (mol, moved(mol, [[0, 0, 0.3], [0, 0, 0]])):
        assert_near(scanner(own), scf.run(own).energy, 1e-7)


@pytest.mark.parametrize(
    ("suffix", "calculator"),
    [("d3bj", DFTD3(method="pbe", damping="d3bj")), ("d4", DFTD4(method="pbe"))],
)
def test_dispersion_is_that_of_the_packages_and_skips_ghosts(suffix, calculator):
    atoms = molecule("H2O")
    other = molecule("H2")
    other.translate([0, 3, 0])
    result = scf.run(atoms + other, xc=f"pbe-{suffix}", ghosts=(3, 4), basis="sto-3g", grid=0)
    assert_near(
        result.energies["dispersion"] * units.Hartree, calculator.get_potential_energy(atoms), 1e-8
    )


def test_an_optimisation_ends_at_pyscfs_minimum():
    steps = []
    result = scf.optimize(g2("H2O", "6-31g"), callback=steps.append)
    gradient = exact(result.mol, start=result.density_matrix).nuc_grad_method().kernel()
    assert abs(gradient).max() < 4.5e-4 < abs(steps[0].forces).max()
    assert steps[-1].history[0].residual < 0.1 * steps[0].history[0].residual
    assert len(steps[-1].history) <= len(steps[0].history)


def test_a_pickled_molecule_takes_our_hartree_term():
    mol = g2("H2O", "sto-3g")
    energies = [
        scf.with_local_hartree(dft.RKS(own, xc="svwn")).kernel()
        for own in (mol, pickle.loads(pickle.dumps(mol)))
    ]
    assert_near(*energies, 1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bassis": "sto-3g"}, "did you mean basis"),
        ({"basis": {"H": "def2-svpx"}}, "unknown basis set"),
        ({"xc": "b3lpy"}, "b3lpy"),
        ({"aux": "finest"}, "auxiliary set"),
        ({"pseudo": "gth-pbx"}, "unknown pseudopotential"),
        ({"grid": 12}, "from 0 to 9"),
        ({"solvent": "watter"}, "did you mean water"),
        ({"unit": "furlong"}, "angstrom or bohr"),
        ({"charge": 0.5}, "whole number"),
        ({"multiplicity": 0}, "cannot be 0"),
        ({"point_charges": [[1, 2, 3]]}, "rows of x y z q"),
    ],
)
def test_the_calculator_refuses_a_bad_option_at_once(options, message):
    with pytest.raises(scf.InputError, match=message):
        scf.Calculator(**options)
    calculator = scf.Calculator(grid=1)
    with pytest.raises(scf.InputError, match=message):
        calculator.set(**options)
    assert calculator.parameters == {"grid": 1}


def test_the_calculator_still_takes_ases_own_keywords(tmp_path):
    scf.Calculator(xc="svwn", aux="def2/J").parameters.write(tmp_path / "options.ase")
    atoms = molecule("H2")
    scf.Calculator(atoms=atoms, label="h2", directory=tmp_path, parameters=tmp_path / "options.ase")
    assert atoms.calc.parameters == {"xc": "svwn", "aux": "def2/J"}
