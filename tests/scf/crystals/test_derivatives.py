"""Forces and stress against differences of the energy."""

import numpy as np
import pytest
from ase.build import bulk, graphene, make_supercell

from scf.inputs import build_molecule
from scf.inputs.functionals import parse_functional
from scf.terms.dispersion import _OWN_PARAMETERS, PairwiseDispersion
from tests.molecules import assert_near, slope
from tests.scf.crystals import cases
from tests.scf.crystals.cases import direction_for, displaced, distorted, run, silicon, strained

slow = pytest.mark.slow
STEP = 2e-4
# What the grid screens off changes in steps of 1e-8 hartree, which a difference would magnify.
SMOOTH = {"grid": 0, "tolerance": 1e-7, "thresholds": {"grid_overlap": 1e-11}}


def uneven(atoms):
    """Two atoms, of which the second is far from any place where it would feel no force."""
    return displaced(distorted(atoms), [[0, 0, 0], [0.5, 0.4, -0.3]])


CASES = {
    "gga": (distorted(silicon()), {"kpoints": (1, 3, 1)}),
    "meta-gga": (distorted(silicon()), {"xc": "tpss", "kpoints": (2, 1, 1)}),
    "all electrons": (uneven(cases.lithium_hydride()), {"basis": "pob-dzvp-rev2"}),
    "metal": (
        uneven(cases.aluminium().repeat((2, 1, 1))),
        {"smearing": 0.02, "kpoints": (1, 2, 2)},
    ),
    "magnet": (uneven(cases.hydrogen_atoms().repeat((2, 1, 1))), {}),
    "ghost": (uneven(silicon()), {"ghosts": [1], "smearing": 0.02, "kpoints": (2, 1, 1)}),
    "polar slab": (cases.polar_slab(), {"kpoints": (2, 1, 1)}),
    "wire": (cases.wire(), {"kpoints": (1, 1, 3)}),
}


@pytest.mark.parametrize("name", [n if n == "gga" else pytest.param(n, marks=slow) for n in CASES])
def test_forces_and_stress_match_differences(name):
    atoms, options = CASES[name]
    options, (move, strain) = options | SMOOTH, direction_for(atoms)
    result = run(atoms, stress=True, **options)
    parts = -np.vdot(result.forces, move), cases.volume(result) * np.vdot(result.stress, strain)
    ahead, behind = (
        run(strained(displaced(atoms, step * move), step * strain), restart=result, **options)
        for step in (STEP, -STEP)
    )
    assert np.abs(parts).min() > 3e-4
    assert_near(sum(parts), (ahead.energy - behind.energy) / (2 * STEP), 1.5e-6)


@slow
def test_they_do_so_for_an_lda_at_gamma():
    """The energy has a noise of 5e-9 hartree there, so the steps are long."""
    atoms, options = distorted(silicon()), SMOOTH | {"xc": "svwn", "kpoints": cases.GAMMA}
    (move, strain), result = direction_for(atoms), run(atoms, stress=True, **options)

    def energy(step):
        moved = strained(displaced(atoms, step * move), step * strain)
        return run(moved, restart=result, **options).energy

    work = cases.volume(result) * np.vdot(result.stress, strain) - np.vdot(result.forces, move)
    assert_near(work, slope(energy, 5e-3), 3e-6)


def dispersion(atoms, xc):
    term = PairwiseDispersion(build_molecule(atoms), parse_functional(xc))
    return term(None).energy, term.gradient(None)


KINDS = "pbe-d3bj", pytest.param("pbe-d4", marks=slow)


@pytest.mark.parametrize("xc", KINDS)
def test_dispersion_has_its_stress_in_any_cell(xc):
    compact = distorted(silicon())
    compact.symbols[0] = "S"  # so that D4 has charges
    atoms = cases.with_vectors(compact, [[1, 0, 0], [3, 1, 0], [-2, 4, -1]])
    (energy, gradient), (move, strain) = dispersion(atoms, xc), direction_for(atoms)
    assert_near(energy, dispersion(compact, xc)[0], 1e-12)
    ahead, behind = (  # so small a step that no pair crosses the packages' sharp cutoffs
        dispersion(strained(displaced(atoms, step * move), step * strain), xc)[0]
        for step in (1e-5, -1e-5)
    )
    assert_near(np.vdot(gradient, np.vstack([move, strain])), (ahead - behind) / 2e-5, 1e-9)


@pytest.mark.parametrize("xc", ["pbe-d3bj", "pbe-d4"])
@pytest.mark.parametrize("build", [cases.polar_slab, cases.wire])
def test_dispersion_does_not_reach_across_the_vacuum(build, xc):
    energy = dispersion(build(14), xc)[0]
    assert_near(dispersion(displaced(build(14), [3, 3, 3]), xc)[0], energy, 1e-12)
    assert_near(dispersion(build(22), xc)[0], energy, 1e-12)


MAGNESIA = bulk("MgO", "rocksalt", a=4.21)
BORON_NITRIDE = graphene("BN", a=2.5, vacuum=7.0)


@pytest.mark.parametrize(
    ("small", "matrix"),
    [
        (MAGNESIA, [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]),
        (distorted(MAGNESIA), np.diag([3, 1, 1])),
        (displaced(BORON_NITRIDE, [[0, 0, 0], [0.1, 0, 0.3]]), np.diag([2, 1, 1])),
    ],
    ids=["cubic", "thin", "slab"],
)
def test_d4_is_the_same_in_a_supercell(small, matrix, monkeypatch):
    if small.pbc.all():  # in a dense crystal the three-body term takes many seconds
        pairs = {"s8": 0.96, "s9": 0.0, "a1": 0.39, "a2": 4.81}
        monkeypatch.setitem(_OWN_PARAMETERS, ("pbe", "d4"), pairs)
    large = make_supercell(small, matrix)
    cells = len(large) // len(small)
    (energy, gradient), (total, gradients) = (dispersion(a, "pbe-d4") for a in (small, large))
    assert_near(total / len(large), energy / len(small), 1e-7)
    assert_near(gradients[:-3], np.tile(gradient[:-3], (cells, 1)), 1e-7)
    assert_near(gradients[-3:] / len(large), gradient[-3:] / len(small), 1e-6)
