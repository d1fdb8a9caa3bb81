"""What a crystal gets when nothing is said: its mesh, its smearing, its spins and its gap."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bcc100, bulk, fcc111, graphene

import scf
from integrals.periodic import Supercell
from integrals.periodic.meshes import mesh_of_width, width_of
from scf.inputs import build_molecule
from scf.tasks.single_point.meshes import looks_metallic
from tests.molecules import assert_near
from tests.scf.crystals import cases
from tests.scf.crystals.cases import GAMMA, MINIMAL, run, silicon

slow = pytest.mark.slow
MEV = 1e-3 / units.Hartree


@slow
def test_iron_is_a_magnet():
    options = {"kpoints": (8, 8, 8), "smearing": 0.01, "grid": 1}
    found, plain = (
        scf.run(bulk("Fe", a=2.83), restricted=flag, **options) for flag in (False, True)
    )
    assert_near(found.magnetic_moments, [2.2], 0.02)
    assert (plain.magnetic_moment, found.state[:9]) == (0, "magnetic:")
    assert_near((plain.energy - found.energy) * units.Hartree, 0.38, 0.01)


@slow
def test_nickel_has_the_moment_of_a_dense_mesh():
    assert_near(scf.run(bulk("Ni", a=3.52), grid=1).magnetic_moment, 0.65, 0.03)


@slow
def test_a_weak_magnet_gets_less_smearing():
    """The reference has kT = 0.0005 on 54×54×54. The usual smearing would leave two thirds."""
    found = scf.run(bulk("Pd", a=3.9417), grid=1)
    assert found.settings.smearing == 0.001
    assert_near(found.magnetic_moment, 0.346, 0.025)


def test_a_moment_that_dies_leaves_equal_spins():
    found = run(bulk("V"), (3, 3, 3), grid=0, smearing=0.02)
    assert (found.density_matrix.ndim, found.state) == (2, "not magnetic: the moments have died")


def test_an_atom_in_a_box_is_no_metal():
    found = scf.run(Atoms("H", cell=[8, 8, 8], pbc=True))
    alone = scf.run(Atoms("H"), basis="DZVP-MOLOPT-SR-GTH", pseudo="gth-pbe")
    assert (found.multiplicity, found.settings.smearing) == (2, 0)
    assert_near(found.energy, alone.energy, 1e-5)
    assert found.band_gap > 0.2


def test_a_stretched_molecule_in_a_box_parts_its_spins():
    found = run(Atoms("H2", [[0, 0, 0], [0, 0, 1.9]], cell=[10, 10, 10], pbc=True), GAMMA, grid=1)
    assert found.magnetic_moments.prod() < -0.3


def test_the_energy_at_zero_width_hardly_depends_on_the_width():
    narrow, wide = (
        run(cases.aluminium(), (24, 24, 24), grid=0, smearing=kt) for kt in (2e-3, 0.01)
    )
    assert narrow.energy - wide.energy > 30 * MEV
    assert_near(wide.summary()["zero_width_energy"], narrow.zero_width_energy, 1.5 * MEV)


@slow
def test_calcium_is_a_metal_with_the_energy_of_a_dense_mesh():
    found = scf.run(atoms := bulk("Ca", a=5.58), grid=1)
    dense = scf.run(atoms, grid=1, kpoints=(28, 28, 28), smearing=0.001)
    assert found.band_gap == 0
    assert_near(found.zero_width_energy, dense.zero_width_energy, 1 * MEV)


@slow
def test_lead_gets_the_denser_mesh_that_its_fermi_surface_needs():
    """On the usual mesh of a metal it is 5 meV per atom off."""
    found = scf.run(atoms := bulk("Pb", a=5.04, cubic=True), grid=1)
    dense = scf.run(atoms, grid=1, kpoints=(26, 26, 26), smearing=0.001)
    assert_near(found.zero_width_energy / 4, dense.zero_width_energy / 4, 1.5 * MEV)


@slow
def test_graphene_with_three_decimals_has_no_gap_and_the_hexagonal_path():
    atoms = graphene(vacuum=7)
    atoms.set_cell(atoms.cell[:].round(3), scale_atoms=True)
    found = scf.bands(atoms, "GMKG", points=20, basis=MINIMAL, grid=1)
    assert (found.result.band_gap, found.band_gap, found.path) == (0, 0, "GMKG")


@pytest.mark.parametrize("mesh", [(2, 2, 2), pytest.param(None, marks=slow)])
def test_the_gap_is_that_of_the_zone(mesh):
    found = run(silicon(), mesh, grid=1)
    line = cases.bands_at(found, np.linspace(0, 0.5, 200)[:, None] * [1, 0, 1])[0]
    others = cases.bands_at(found, [[0.5, 0.5, 0.5]])[0]
    assert_near(found.band_gap, min(line[:, 4].min(), others[0, 4]) - line[0, 3], 0.5 * MEV)


@slow
def test_a_vacancy_is_compared_with_its_host_at_converged_meshes():
    """The reference is from meshes of 10×10×10 for both, on the default grid."""
    host = bulk("Si", cubic=True)
    whole, vacant = (scf.run(atoms, grid=1).zero_width_energy for atoms in (host, host[1:]))
    assert_near((vacant - 7 / 8 * whole) * units.Hartree, 3.055, 0.005)


@slow
def test_a_thick_metal_slab_converges_smoothly():
    slab = fcc111("Al", (1, 1, 7), a=4.04, vacuum=7, periodic=True)
    slab.positions[-1, 2] += 0.05
    found = scf.run(slab, kpoints=(4, 4, 1), smearing=0.01)
    assert_near(found.energy, -14.4584, 2e-5)
    assert len(found.history) <= 22
    assert max(found.history, key=lambda step: step.energy).cycle == 1


@slow
def test_a_slab_of_a_d_metal_is_not_screened_by_its_vacuum():
    """Without the smoothing of the states at the Fermi level it stalls for ten cycles."""
    found = scf.run(bcc100("Fe", (1, 1, 3)), kpoints=(7, 7, 1), grid=0)
    assert len(found.history) <= 20


@pytest.mark.parametrize(
    ("atoms", "expected"),
    [
        (Atoms("Hg", cell=[3.6, 3.6, 3.6], pbc=True), True),
        (Atoms("Pt2O", [[0, 0, 0], [0, 0, 2.7], [0, 0, 4.6]], cell=[2.8] * 3, pbc=[1, 1, 0]), True),
        (bulk("LiO", "rocksalt", a=4.0), False),
        (Atoms("Na", cell=[12, 12, 12], pbc=True), False),
    ],
)
def test_a_metal_is_expected_where_an_atom_has_only_metals_around_it(atoms, expected):
    assert looks_metallic(build_molecule(atoms)) is expected


def test_a_flat_sheet_has_no_dipole_correction():
    sheet = graphene("BN", a=2.5, vacuum=7)
    found = run(sheet, (3, 3, 1), grid=1, stress=True)
    sheet.pbc = True
    twin = run(sheet, (3, 3, 1), grid=1, stress=True)
    assert found.energies["dipole_correction"] == 0
    assert_near(found.energy, twin.energy, 1e-9)
    assert_near(found.stress[:2, :2], twin.stress[:2, :2], 1e-9)


@slow
def test_a_polar_wire_does_not_feel_its_vacuum():
    energies = [
        run(Atoms("HF", [[0, 0, 0], [0.7, 0.6, 0]], cell=cell, pbc=[0, 0, 1]), (1, 1, 2)).energy
        for cell in ([12, 12, 3], [12, 17, 3], [20, 20, 3])
    ]
    assert np.ptp(energies) < 1e-5


def test_a_slab_that_is_wrapped_across_its_vacuum_is_refused():
    slab = cases.polar_slab()
    slab.wrap(pbc=True)
    with pytest.raises(scf.InputError, match="wrapped across the vacuum of cell vector c"):
        scf.run(slab)


@slow
def test_a_nearly_dependent_basis_converges_at_gamma():
    """The reference is the primitive cell's on a mesh of 2×1×1."""
    found = scf.run(bulk("C", a=3.57).repeat((2, 1, 1)), basis="gth-tzv2p", kpoints=GAMMA)
    assert_near(found.energy, -21.598495, 2e-6)


def test_fractions_of_five_digits_keep_all_operations():
    atoms = bulk("ZnO", "wurtzite", a=3.25, c=5.21)
    atoms.set_scaled_positions(atoms.get_scaled_positions().round(5))
    model = scf.kohn_sham(atoms, basis=MINIMAL, grid=0, kpoints=(2, 2, 1))
    assert len(model.system.sampling.group.cosets) == 12


@pytest.mark.parametrize(
    "matrix", [[[1, 0, 0], [2, 1, 0], [0, 1, 1]], [[1, 3, 0], [0, 1, 0], [2, 0, 1]]]
)
def test_a_skewed_cell_gets_the_supercell_of_its_reduced_one(matrix):
    axes, reduced = [True] * 3, silicon().cell[:]
    skewed = np.array(matrix) @ reduced
    meshes = [Supercell(cell, mesh_of_width(cell, axes, 30.0)) for cell in (reduced, skewed)]
    assert meshes[0].size == meshes[1].size == 8**3
    assert width_of(meshes[1], axes) > 30


def test_the_memory_of_a_box_counts_its_volume():
    with pytest.raises(scf.InputError, match=r"in a cell of 64,000 cubic angstrom need about 1\."):
        scf.run(Atoms("He", cell=[40, 40, 40], pbc=True), memory="1GB")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"kpts": {"size": (2, 2, 2)}}, '"gamma": True'), ({"smearing": 0.1}, "0.1 eV, give 0.0037")],
)
def test_what_ase_would_mean_otherwise_is_refused(options, message):
    with pytest.raises(scf.InputError, match=message):
        scf.Calculator(**options)
