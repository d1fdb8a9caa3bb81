"""The energy is a function of the density matrix alone, and the accelerator changes no result."""

import dataclasses
import gc
import runpy
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from scipy.linalg import eigh

import lridft
from scf.terms.accelerator import Accelerator
from scf.terms.grid import Grid
from tests.molecules import assert_near, g2, symmetric
from tests.scf.crystals.cases import distorted, polar_slab, silicon

WATER = g2("H2O", "6-31g", rattle=0.05)
ON_GRID = {"analytic_exchange_up_to": 0}

CASES = {
    "gga": (WATER, {"xc": "pbe"}),
    "hybrid on the grid": (WATER, {"xc": "pbe0", "thresholds": ON_GRID}),
    "open shell": (g2("NH2", "6-31g", rattle=0.05), {"xc": "pbe"}),
    "c-pcm": (WATER, {"solvent": "water"}),
    "ief-pcm": (WATER, {"solvent": "water", "solvent_model": "iefpcm"}),
}
CRYSTAL = {"basis": "szv-molopt-sr-gth", "kpoints": (2, 1, 1)}
CRYSTALS = {
    "crystal": (distorted(silicon()), CRYSTAL),
    "slab with spins": (polar_slab(), CRYSTAL | {"magmoms": "1=1", "xc": "r2scan"}),
}
ORDER = 3, 1, 1, 4, 0, 2, 3, 2, 4, 1, 0


def densities(model):
    """The atoms', and those of four sets of orbitals: three close together, and one far off."""
    atoms, overlap = model.atomic_density(), model.mol.intor("int1e_ovlp")
    if (supercell := model.system.supercell).is_periodic:
        change = supercell.add_transpose(np.random.default_rng(0).normal(size=atoms.shape[1:]), 0.5)
        return [atoms + size * change for size in (0.0, 1e-2, 1.001e-2, 1.1e-2, 3e-2)]
    fock, spins = model(atoms).matrix, len(atoms)
    found = [atoms]
    for seed, size in enumerate((0.0, 1e-5, 1e-3, 2e-2)):
        orbitals = [eigh(f + size * symmetric(len(f), seed), overlap)[1] for f in fock]
        occupied = [c[:, :count] for c, count in zip(orbitals, model.mol.nelec, strict=False)]
        found.append(np.array([2 / spins * c @ c.T for c in occupied]))
    return found


@pytest.fixture(scope="module", params=CASES | CRYSTALS)
def evaluated(request):
    """A model, some densities, and the values there of a second model of the same method."""
    mol, options = (CASES | CRYSTALS)[request.param]
    with lridft.integrals.threads(1):  # several add up their sums in a changing order
        model, other = (lridft.kohn_sham(mol, grid=1, **options) for _ in range(2))
        points = densities(other)
        values = [other(density) for density in points]
    assert np.diff(sorted(value.energy for value in values)).min() > 1e-7
    return model, points, values


def accelerated_errors(model):
    """Bounds for energies and matrices. Exchange is screened anew for each change."""
    return (1e-7, 2e-5) if "exchange" in model.approximated else (2e-9, 6e-7)


def assert_same(found, expected, energy, matrix):
    assert found.energies == pytest.approx(expected.energies, abs=energy, rel=0)
    assert_near(found.matrix, expected.matrix, matrix)


def test_the_order_of_calls_changes_nothing(evaluated):
    model, points, values = evaluated
    with lridft.integrals.threads(1):
        for index in ORDER:
            assert_same(model(points[index]), values[index], 1e-12, 1e-12)


def test_an_accelerator_gives_the_same_values_in_any_order(evaluated):
    model, points, values = evaluated
    model = dataclasses.replace(model, accelerator=Accelerator())
    for index in ORDER:
        assert_same(model(points[index]), values[index], *accelerated_errors(model))


def test_the_gradient_depends_on_no_earlier_call(evaluated):
    model, points, _ = evaluated
    expected = model.gradient(points[2])
    assert abs(expected).max() > 1e-3
    tolerance = 5e-7 if len(model.approximated) > 1 else 5e-9  # a solvent iterates for its charges
    for earlier in points[1], points[4]:
        accelerated = dataclasses.replace(model, accelerator=Accelerator())
        accelerated(earlier)
        assert_near(accelerated.gradient(points[2]), expected, tolerance)


def test_a_caller_may_overwrite_the_argument_and_the_matrix(evaluated):
    model, points, values = evaluated
    model, density = dataclasses.replace(model, accelerator=Accelerator()), points[0].copy()
    for index in (1, 1, 3):
        density[:] = points[index]
        found = model(density)
        assert_near(density, points[index], 0)
        assert_same(found, values[index], *accelerated_errors(model))
        found.matrix[:] = np.nan


@pytest.mark.parametrize("name", CASES)
def test_a_run_ends_at_the_same_energy_without_the_accelerator(name):
    mol, options = CASES[name]
    fast, plain = (lridft.run(mol, grid=1, accelerate=flag, **options) for flag in (True, False))
    assert (fast.exchange_error is not None) == (name == "hybrid on the grid")
    at_the_end = lridft.kohn_sham(mol, grid=1, **options)(
        fast.density_matrix.reshape(-1, mol.nao, mol.nao)
    )
    assert_near(fast.energy, plain.energy, 1e-9)
    assert_near(fast.energy, at_the_end.energy, 5e-9)


def test_the_example_of_a_loop_is_short_and_reaches_the_energy_of_run(capsys):
    example = Path(__file__).parents[3] / "examples/own_scf_loop.py"
    runpy.run_path(str(example))
    loop, run = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()[-2:])
    assert_near(loop, run, 1e-7)
    assert_near(run, lridft.run(example.with_name("water.xyz")).energy, 1e-9)
    assert len(example.read_text(encoding="utf-8").splitlines()) < 40


@pytest.mark.parametrize(
    ("thresholds", "words"),
    [
        ({"dampng": 1e-3}, "unknown threshold 'dampng'.*damping"),
        ({"damping": 0}, "damping must be positive"),
        ({"pair_overlap": -1e-6}, "pair_overlap must be zero or positive"),
        ({"far_field": float("nan")}, "far_field must be"),
        ({"grid_overlap": "1e-8"}, "grid_overlap must be"),
        ({"grid_overlap": None}, "grid_overlap must be"),
        (1e-8, "thresholds are given by name"),
    ],
)
@pytest.mark.parametrize("call", [lridft.run, lridft.kohn_sham])
def test_bad_thresholds_are_refused_by_name(call, thresholds, words):
    with pytest.raises(lridft.InputError, match=words):
        call(WATER, thresholds=thresholds)


def test_thresholds_survive_a_result_file(tmp_path):
    changes = ON_GRID | {"damping": 1e-2, "shift_domain_atoms": np.int64(2)}
    lridft.run(WATER, grid=0, thresholds=changes, output=tmp_path / "water.h5")
    stored = lridft.load(tmp_path / "water.h5").settings.thresholds
    assert stored == lridft.Thresholds(**changes) != lridft.Thresholds()


def test_a_calculation_frees_its_grids_without_the_garbage_collector():
    def grids():
        return sum(issubclass(type(found), Grid) for found in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = grids()
        lridft.run(Atoms("H2", [(0, 0, 0), (0, 0, 0.74)]), forces=True)
        assert grids() == before
    finally:
        gc.enable()
