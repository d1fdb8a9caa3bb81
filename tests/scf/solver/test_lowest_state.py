"""The spin state that a molecule gets by default, whatever came before it."""

import json

import numpy as np
import pytest
from ase import Atoms, io, units
from ase.build import molecule

import scf
from scf.cli import main
from scf.solver import stability
from scf.solver.stability import estimated_curvature
from tests.molecules import allowed, assert_near, exact, mole

slow = pytest.mark.slow
SMALL = {"basis": "6-31g", "grid": 1}


def ethylene(degrees, half_bond=0.67):
    z, x, y = (
        half_bond + 0.57,
        0.93 * np.cos(np.radians(degrees)),
        0.93 * np.sin(np.radians(degrees)),
    )
    places = [[0, 0, half_bond], [0, 0, -half_bond], [0.93, 0, z], [-0.93, 0, z]]
    return Atoms("C2H4", [*places, [x, y, -z], [-x, -y, -z]])


def diatomic(formula, length):
    return Atoms(formula, [[0, 0, 0], [0, 0, length]])


def energies_of_frames(frames, flags, tmp_path, capsys):
    io.write(tmp_path / "frames.xyz", frames)
    assert main(["run", str(tmp_path / "frames.xyz"), "--json", *flags.split()]) == 0
    return [json.loads(line)["energy"] for line in capsys.readouterr().out.splitlines()]


@slow
def test_twisted_ethylene_is_a_diradical_unless_it_is_restricted():
    """The references are PySCF's UKS and RKS."""
    found = scf.run(atoms := ethylene(90, 0.73), xc="b3lyp")
    assert_near(found.energy, -78.431176, 1e-5)
    assert_near(abs(found.magnetic_moments[:2]), 1.17, 0.01)
    assert "broken-symmetry singlet" in found.state
    closed = scf.run(atoms, xc="b3lyp", restricted=True)
    assert (closed.spin_squared, closed.energy > found.energy + 0.04) == (0, True)


@slow
def test_iron_oxide_is_a_quintet():
    found = scf.run(diatomic("FeO", 1.616), xc="b3lyp", grid=1)
    ladder = {rung["multiplicity"]: rung["energy"] for rung in found.summary()["spin_ladder"]}
    assert (found.multiplicity, min(ladder, key=ladder.get)) == (5, 5)
    assert 7 in ladder
    assert_near(found.energy, found.to_pyscf().energy_tot(), 1e-5)


@pytest.mark.parametrize(
    ("atoms", "multiplicity"), [(diatomic("O2", 1.21), 3), (Atoms("N"), 4), (molecule("H2O"), 1)]
)
@pytest.mark.parametrize("xc", ["pbe", "hf"])
def test_a_multiplicity_that_is_not_stated_is_found(atoms, multiplicity, xc):
    assert scf.run(atoms, xc=xc, **SMALL).multiplicity == multiplicity


@pytest.mark.parametrize("way", ["option", "file", "mole", "result"])
def test_a_multiplicity_that_is_stated_is_kept(way):
    atoms, options = Atoms("N"), dict(SMALL)
    if way == "file":
        atoms.info["multiplicity"] = 2
    elif way == "mole":
        atoms = mole("N", spin=1)
    elif way == "result":
        atoms = scf.run(atoms, multiplicity=2, **SMALL)
    else:
        options["multiplicity"] = 2
    found = scf.run(atoms, **options)
    assert (found.multiplicity, found.spin_ladder) == (2, {})


@pytest.mark.parametrize("magmoms", ["1=-1,2=1", {0: -1, 1: 1}, [-1, 1]])
def test_moments_pick_the_state(magmoms):
    found = scf.run(diatomic("H2", 3.0), magmoms=magmoms, **SMALL)
    assert_near(found.summary()["magnetic_moments"], [-1, 1], 0.02)
    assert scf.run(diatomic("H2", 3.0), magmoms="H=1", **SMALL).multiplicity == 3


def test_hartree_fock_stays_restricted_unless_asked():
    closed, apart = (
        scf.run(diatomic("H2", 2.0), xc="hf", stability=asked, **SMALL) for asked in (False, True)
    )
    assert_near(closed.energy, exact(closed.mol, "hf").e_tot, allowed(closed.mol))
    assert apart.energy < closed.energy - 0.05


def test_a_restart_from_a_restricted_result_is_tested():
    closed = scf.run(atoms := diatomic("H2", 2.5), restricted=True, **SMALL)
    assert scf.run(atoms, restart=closed, **SMALL).energy < closed.energy - 0.02


@slow
@pytest.mark.parametrize("through", ["file", "ase"])
def test_a_twist_by_half_a_turn_ends_in_the_ground_state(through, tmp_path, capsys):
    frames = [ethylene(degrees) for degrees in (60, 80, 100, 120, 140, 160, 180)]
    if through == "file":
        last = energies_of_frames(frames, "--xc hf --basis 6-31g", tmp_path, capsys)[-1]
    else:
        calculator = scf.Calculator(xc="hf", basis="6-31g")
        last = [calculator.get_potential_energy(atoms) for atoms in frames][-1] / units.Hartree
    assert_near(last, -78.00321, 1e-5)  # PySCF's, for the flat molecule


@slow
@pytest.mark.parametrize("seed", range(3))
def test_a_frame_does_not_depend_on_those_before_it(seed, tmp_path, capsys):
    random = np.random.default_rng(seed)
    atoms = molecule(["CH4", "OH", "NH3"][seed])
    atoms.set_initial_magnetic_moments(None)
    atoms.info["charge"], frames = int(seed != 1), []
    for size in 0.07, 0.1, 0.01, 0.03, 0.1:
        atoms.positions += size * random.normal(size=(len(atoms), 3))
        frames.append(atoms.copy())
    followed, afresh = (
        energies_of_frames(frames, f"--xc pbe0 --basis 6-31g {flag}", tmp_path, capsys)
        for flag in ("", "--afresh")
    )
    assert_near(followed, afresh, 2e-6)  # the grid tells OH's two π orbitals apart


@slow
@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_clears_no_closed_shell_that_is_unstable(seed, monkeypatch):
    random = np.random.default_rng(seed)
    atoms = molecule(["LiH", "F2", "H2O", "N2", "O3", "C2H4", "CH2_s1A1d", "HCl"][seed])
    xc, seen = str(random.choice(["pbe", "b3lyp", "m062x"])), []

    def both(saddles, model, state):
        estimate = estimated_curvature(model, state.canonical, turns_spin=True)
        seen.append((estimate, stability._lowest_mode(model, state, triplet=True)[0]))

    monkeypatch.setattr(stability.Saddles, "next_start", both)
    for stretch in 1.0, 1.2, 1.4, 1.7:
        atoms_there = Atoms(atoms.symbols, stretch * atoms.positions)
        scf.run(atoms_there, xc=xc, restricted=True, **SMALL)
    assert len(seen) == 4
    assert all(estimate < 0 or curvature > 0.01 for estimate, curvature in seen)
