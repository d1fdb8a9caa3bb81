"""Band structures, gaps and densities of states."""

import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene

import scf
from scf.cli import main
from scf.tasks.bands.path import path_in
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, MINIMAL, PYSCF, distorted, run, silicon

slow = pytest.mark.slow
SMALL = {"basis": MINIMAL, "grid": 0}


@pytest.fixture(scope="module")
def result():
    return run(silicon(), grid=0)


@pytest.fixture(scope="module")
def bands(result):
    return scf.bands(result, "LGX", points=21)


@slow
def test_bands_off_the_mesh_are_those_of_pyscf():
    reference, result = PYSCF["pbe"], scf.run(silicon(5.431), kpoints=(2, 2, 2))
    cases.assert_bands(result, PYSCF["kpoints"], reference["at_gamma"], reference["bands"], 3e-6)


@pytest.mark.parametrize(
    ("atoms", "mesh", "options"),
    [
        pytest.param(distorted(silicon()), (2, 3, 1), {}, id="no symmetry", marks=slow),
        pytest.param(silicon(), GAMMA, {}, id="gamma", marks=slow),
        pytest.param(silicon(), (2, 2, 2), {"xc": "tpss"}, id="meta-gga", marks=slow),
        pytest.param(
            bulk("Al", "hcp", 2.86), (3, 3, 2), {"smearing": 0.01}, id="metal", marks=slow
        ),
        pytest.param(
            Atoms("Li", cell=[5, 5, 5.5], pbc=True, magmoms=[1]),
            (2, 2, 3),
            {"tolerance": 1e-6},
            id="magnet",
        ),
        pytest.param(cases.polar_slab(), (2, 2, 1), {}, id="polar slab", marks=slow),
        pytest.param(cases.wire(), (1, 1, 3), {}, id="wire", marks=slow),
        pytest.param(cases.lithium_hydride(), (2, 2, 2), {"basis": None}, id="diffuse", marks=slow),
    ],
)
def test_bands_on_the_mesh_are_those_of_the_scf(atoms, mesh, options):
    found = run(atoms, mesh, grid=1, **options)
    levels = cases.bands_at(found, found.kpoint_fractions)
    assert_near(levels, found.mo_energy.reshape(levels.shape), 1e-6)


def test_the_path_meets_the_mesh_at_its_corners(bands, result):
    assert [letter for _, letter in bands.ticks] == list(bands.path) == list("LGX")
    assert_near(bands.band_kpoints[[0, -1]], [[0.5, 0.5, 0.5], [0.5, 0, 0.5]], 1e-12)
    gamma = abs(bands.band_kpoints).sum(axis=1).argmin()
    assert_near(bands.band_energies[0, gamma], result.mo_energy[0], 1e-6)
    assert bands.place_of(bands.edges.valence_at) == "G"
    assert 0 < bands.band_gap <= result.band_gap + 1e-6
    assert not bands.is_direct
    assert bands.edges.direct_gap > bands.band_gap


@pytest.mark.parametrize("points", [2, 7, 200])
def test_distances_follow_the_path_however_few_its_points(result, points):
    distances, ticks = path_in(result.mol, "GXW,LG,GX", points, False).axis()
    lengths = 2 * np.pi / 5.43 * np.array([0, 1, 0.5, 0, 0.75**0.5, 0, 1])
    assert_near([distance for distance, _ in ticks], np.cumsum(lengths), 1e-8)
    assert_near(distances[-1], lengths.sum(), 1e-8)


def states_below(bands, level):
    step = bands.dos_energies[1] - bands.dos_energies[0]
    return {
        name: step * dos[:, bands.dos_energies < level].sum() for name, dos in bands.dos.items()
    }


def test_the_states_below_the_gap_hold_the_electrons(bands):
    edges = bands.edges
    for level in np.linspace(edges.valence, edges.conduction, 5)[1:-1]:
        assert_near(states_below(bands, level)["Si"], 8, 1e-5)


@slow
def test_each_elements_states_hold_its_loewdin_population():
    found = scf.bands(bulk("AlP", "zincblende", 5.46), "GX", kpoints=(7, 7, 7), **SMALL)
    expected = [3, 5] - found.result.lowdin_charges()
    assert_near(list(states_below(found, found.result.fermi_level).values()), expected, 1e-3)


@slow
def test_a_larger_cell_gives_the_bands_of_the_primitive_one():
    primitive, doubled = run(silicon(), (4, 2, 2), grid=1), run(silicon().repeat((2, 1, 1)), grid=1)
    found, expected = (scf.bands(one, "LGXW", points=12) for one in (doubled, primitive))
    assert_near(abs(np.linalg.det(found.band_cell)), cases.volume(primitive), 1e-8)
    waves = found.band_kpoints @ np.linalg.inv(found.band_cell).T @ primitive.cell.T
    assert_near(found.band_energies, cases.bands_at(primitive, waves), 2e-6)
    assert_near(states_below(found, doubled.fermi_level)["Si"], 8, 1e-2)
    assert found.band_energies.shape == expected.band_energies.shape
    assert scf.bands(doubled, whole_cell=True, points=5).band_energies.shape[-1] == 16


@slow
def test_a_metal_has_no_gap_and_its_electrons_below_the_fermi_level(tmp_path):
    found = scf.bands(cases.aluminium(), **SMALL)
    assert (found.band_gap, found.is_direct) == (0, None)
    assert_near(states_below(found, found.result.fermi_level)["Al"], 3, 0.05)
    found.write_plot(tmp_path / "bands.svg")


@slow
def test_bands_that_touch_between_the_points_of_the_mesh_have_no_gap():
    found = scf.bands(graphene(), kpoints=(2, 2, 1), points=30, basis=MINIMAL, grid=2)
    assert (found.path, found.band_gap) == ("GMKG", 0)
    assert found.result.band_gap == 0 < found.result.band_gap_on_mesh


@slow
def test_an_antiferromagnet_keeps_its_cell(tmp_path):
    atoms = Atoms("H2", [[0, 0, 0], [1.5] * 3], cell=[3, 3, 3], pbc=True, magmoms=[1, -1])
    found = scf.bands(atoms, kpoints=(2, 2, 2), points=20, **SMALL)
    assert found.band_energies.shape[::2] == (2, 2)
    assert_near(*found.band_energies, 1e-5)
    assert found.band_gap > 0.1
    found.write_plot(tmp_path / "bands.png")


def test_the_command_takes_a_result_file(result, bands, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result.save("si.h5")
    assert (
        main(["bands", "si.h5", "--path", "L-Γ-X", "--points", "21", "--json", "--plot", "si.png"])
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert_near(record["band_energies"], bands.band_energies, 1e-10)
    assert (record["is_direct"], record["kpoints"], list(record["dos"])) == (
        False,
        [2, 2, 2],
        ["Si"],
    )
    assert Path("si.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "GQ"}, "points G K L U W X"),
        ({"path": "G"}, "two or more"),
        ({"path": ""}, "two or more"),
        ({"points": 1}, "--points"),
        ({"xc": "b3lyp"}, "not built for crystals"),
    ],
)
def test_bad_requests_are_refused(result, options, message):
    with pytest.raises(scf.InputError, match=message):
        scf.bands(result, **options)


def test_a_molecule_and_an_unconverged_result_are_refused(water_file):
    with pytest.raises(scf.InputError, match="needs a periodic cell"):
        scf.bands(water_file)
    with pytest.raises(scf.ConvergenceError) as failure:
        run(silicon(), grid=0, max_cycles=1)
    with pytest.raises(scf.InputError, match="converged"):
        scf.bands(failure.value.result)
