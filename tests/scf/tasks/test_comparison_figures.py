"""Each figure of a comparison, against dense formulas on PySCF's integrals and grids."""

import inspect
import itertools

import numpy as np
import pytest
from ase.build import molecule
from pyscf import dft, gto
from pyscf.data import nist
from pyscf.df.incore import aux_e2
from pyscf.gto.ft_ao import ft_ao
from pyscf.scf.hf import get_jk
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import lri
import scf
from integrals import Basis
from integrals.library.records import shells_to_pyscf
from scf.tasks.comparison import exact_integrals, global_fits
from scf.tasks.comparison.request import FITS
from scf.terms.hartree.atoms import spherical_atoms

PAIR_REGULARISATION = inspect.signature(lri.LocalFit).parameters["regularisation"].default
LEVEL, OMEGA = 1, 0.4
WITH_ATOMS = "local-difference", "local-recentred"
NUMBERS = [
    "electron_error",
    "l1_norm",
    "l2_norm",
    "self_energy",
    "hartree_error",
    "xc_error",
    "dipole_error",
]


def assert_close(actual, expected, atol, rtol=1e-5, name=""):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, err_msg=name)


def with_functions(mol, shells):
    """The atoms of `mol`, with other functions on each."""
    labels = [f"H{atom}" for atom in range(mol.natm)]
    atoms, basis = zip(labels, mol.atom_coords(), strict=True), zip(labels, shells, strict=True)
    return gto.M(atom=list(atoms), basis=dict(basis), unit="bohr", spin=None, verbose=0)


class Reference:
    """All six fits, with every integral stored and every product formed."""

    def __init__(self, mol, density_matrix, xc):
        self.mol, self.xc, self.D = mol, xc, np.reshape(density_matrix, (-1, mol.nao, mol.nao))
        functions = lri.auxiliary_basis(mol, "coarse").atoms
        self.aux = with_functions(mol, [shells_to_pyscf(own.shells) for own in functions])
        self.atoms = spherical_atoms(mol, Basis.from_pyscf(mol))
        shells = [[[0, [alpha, 1.0]] for alpha in own.exponents] for own in self.atoms.charges]
        clouds = with_functions(mol, shells)
        self.both = gto.conc_mol(self.aux, clouds)
        self.q = ft_ao(self.both, np.zeros((1, 3)))[0].real
        self.clouds = np.concatenate([own[1] for own in self.atoms.charges])
        self.clouds /= self.q[self.aux.nao :]
        self.eri, self.three = mol.intor("int2e"), aux_e2(mol, self.both)
        self.V, self.t = self.both.intor("int2c2e"), aux_e2(mol, self.aux, "int3c1e")
        self.grid = dft.Grids(mol).set(level=LEVEL).build()
        self.f = self.both.eval_gto("GTOval_sph_deriv1", self.grid.coords)
        self.rho = density_on(self.grid, mol, self.D)

    def fit(self, name):
        """The coefficients over auxiliary functions and clouds, the condition, and pair errors."""
        if name == "local-whole":
            c, *rest = self.fit_pairs(self.D)
        elif name in WITH_ATOMS:
            values, U = np.linalg.eigh(self.mol.intor("int1e_ovlp") / scf.Thresholds.damping)
            hidden = np.maximum(1 - (values / scf.Thresholds.damping_range) ** 2, 0) ** 2 / (
                1 + values**2
            )
            T = U * (1 - hidden) @ U.T
            c, *rest = self.fit_pairs(T @ (self.D - self.atoms.density / len(self.D)) @ T)
        else:
            c, *rest = self.fit_at_once(name)
        clouds = self.clouds * (name in WITH_ATOMS) / len(c)
        c = np.array([[*own, *clouds] for own in c])
        return (self.recentred(c), rest[0], {}) if name == "local-recentred" else (c, *rest)

    def recentred(self, c):
        """The best shift in all s and p shells, and in the slower d and f shells."""
        limits = {0: np.inf, 1: np.inf, 2: 6.0, 3: 1.2}
        shells = range(self.aux.nbas)
        slow = [self.aux.bas_exp(s)[0] <= limits.get(self.aux.bas_angular(s), 0) for s in shells]
        own = np.flatnonzero(np.repeat(slow, np.diff(self.aux.ao_loc)))
        metric, shift = self.V[np.ix_(own, own)], np.zeros_like(c)
        residual = np.einsum("abp,sab->sp", self.three, self.D) - c @ self.V
        shift[:, own] = np.linalg.solve(metric + 1e-6 * np.diag(np.diag(metric)), residual.T[own]).T
        return c + shift

    def fit_at_once(self, name):
        omega = -OMEGA if name == "global-attenuated" else 0
        with self.mol.with_range_coulomb(omega), self.aux.with_range_coulomb(omega):
            metric, three = self.aux.intor("int2c2e"), aux_e2(self.mol, self.aux)
        if name == "global-overlap":
            metric, three = self.aux.intor("int1e_ovlp"), self.t
        c = np.linalg.solve(metric, np.einsum("abp,sab->ps", three, self.D)).T
        scaled = metric / np.sqrt(np.outer(np.diag(metric), np.diag(metric)))
        return c, np.linalg.cond(scaled), {}

    def fit_pairs(self, matrices):
        S, s = self.mol.intor("int1e_ovlp"), self.aux.intor("int1e_ovlp")
        orbital, fitting = (
            np.array([label[0] for label in own.ao_labels(fmt=False)])
            for own in (self.mol, self.aux)
        )
        c, conditions, errors = np.zeros((len(matrices), len(s))), [], {}
        for a, b in itertools.combinations_with_replacement(range(self.mol.natm), 2):
            mask = np.outer(orbital == a, orbital == b)
            X, own = matrices * (mask | mask.T), np.flatnonzero((fitting == a) | (fitting == b))
            metric = s[np.ix_(own, own)] + PAIR_REGULARISATION * np.eye(len(own))
            bordered = np.block([[metric, self.q[own, None]], [self.q[own], 0]])
            right = [*np.einsum("abp,sab->ps", self.t[..., own], X), np.einsum("ab,sab", S, X)]
            share = np.zeros((len(X), self.both.nao))
            share[:, own] = np.linalg.solve(bordered, np.array(right))[:-1].T
            c += share[:, : len(s)]
            exact, mixed, fitted = self.interactions(X.sum(axis=0), share.sum(axis=0))
            errors[a, b] = exact - 2 * mixed + fitted
            conditions.append(np.linalg.cond(metric))
        return c, max(conditions), errors

    def interactions(self, D, c):
        exact = np.vdot(D, np.tensordot(self.eri, D))
        return exact, np.vdot(D, self.three @ c), c @ self.V @ c

    def figures(self, c):
        mol, D, total = self.mol, self.D.sum(axis=0), c.sum(axis=0)
        exact, mixed, fitted = self.interactions(D, total)
        rho = np.einsum("xgp,sp->sxg", self.f, c)
        electrons = self.q @ total - np.vdot(D, mol.intor("int1e_ovlp"))
        # The first moments are the slope of the Fourier transform at zero.
        moments = -ft_ao(self.both, 1e-6 * np.eye(3)).imag @ total / 1e-6
        moments -= np.tensordot(mol.intor("int1e_r"), D)
        centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
        return on_grid(self.grid, self.xc, self.rho, rho) | {
            "electron_error": electrons,
            "self_energy": exact - 2 * mixed + fitted,
            "hartree_error": (fitted - exact) / 2,
            "robust_hartree_error": mixed - fitted / 2 - exact / 2,
            "dipole_error": np.linalg.norm(moments - electrons * centre) * nist.AU2DEBYE,
        }


def density_on(grid, mol, matrices):
    orbitals = mol.eval_gto("GTOval_sph_deriv1", grid.coords)
    evaluate = dft.numint.eval_rho
    return np.array([evaluate(mol, orbitals, D, xctype="MGGA", with_lapl=False) for D in matrices])


def on_grid(grid, xc, true, other):
    def xc_energy(rho):
        rho = rho * (rho[:, :1] > 0)
        used = rho[:, {"LDA": 0, "GGA": slice(4), "MGGA": slice(5)}[dft.libxc.xc_type(xc)]]
        energy = dft.libxc.eval_xc(xc, used if len(rho) == 2 else used[0], spin=len(rho) - 1)[0]
        return energy * rho[:, 0].sum(axis=0) @ grid.weights

    total = other[:, 0].sum(axis=0)
    residual = true[:, 0].sum(axis=0) - total
    return {
        "l1_norm": abs(residual) @ grid.weights,
        "l2_norm": np.sqrt(residual**2 @ grid.weights),
        "negative_charge": -total.clip(max=0) @ grid.weights,
        "xc_error": xc_energy(other) - xc_energy(true),
    }


def pyscf_density(atoms, **options):
    """A Hartree-Fock density that owes nothing to this project."""
    mol = gto.M(atom=atoms, verbose=0, **options)
    return mol, mol.HF().run(conv_tol=1e-5).make_rdm1()


CASES = {
    "water, GGA": ("O 1 2 3.1; H 1.2 2.75 2.5; H 0.9 1.25 2.55", {"basis": "def2-svp"}, "pbe"),
    "open-shell cation, hybrid": (
        "F 0 0 0; H .5 .6 .7",
        {"basis": "6-31g", "charge": 1, "spin": 1},
        "b3lyp",
    ),
    "ECP, LDA": ("H 0 0 0; I .6 .9 1.2", {"basis": "lanl2dz", "ecp": {"I": "lanl2dz"}}, "svwn"),
}


@pytest.mark.parametrize("case", CASES)
def test_every_figure_of_every_fit_matches_pyscf(case):
    atoms, options, xc = CASES[case]
    mol, density = pyscf_density(atoms, **options)
    reference = Reference(mol, density, xc)
    choices = {"fits": "all", "aux": "coarse", "attenuation": OMEGA, "xc": xc, "grid": LEVEL}
    rows = scf.compare(mol, density, **choices).rows
    assert [row.fit for row in rows] == list(FITS)
    for row in rows:
        coefficients, condition, pair_errors = reference.fit(row.fit)
        expected = reference.figures(coefficients)
        for key, value in expected.items():
            assert_close(getattr(row, key), value, atol=1e-9, name=f"{row.fit} {key}")
        assert expected["robust_hartree_error"] < -1e-8
        assert_close(expected["robust_hartree_error"], -row.self_energy / 2, atol=1e-10)
        assert_close(row.condition_number, condition, atol=0, rtol=2e-3, name=row.fit)
        assert row.n_functions == reference.aux.nao
        assert min(row.seconds, row.memory_bytes) > 0
        assert {pair.atoms for pair in row.pairs} == pair_errors.keys()
        for (a, b), distance, self_energy in row.pairs:
            assert_close(self_energy, pair_errors[a, b], atol=1e-11)
            assert_close(distance, gto.inter_distance(mol)[a, b], atol=1e-12, rtol=0)
        assert list(row.pairs) == sorted(row.pairs, key=lambda pair: -pair.self_energy)


@pytest.fixture(scope="module")
def water():
    return scf.run(molecule("H2O"))


@pytest.fixture(scope="module")
def table(water):
    rows = scf.compare(water, fits="all", aux=["coarse", "normal", "fine"]).rows
    return {(row.fit, row.aux): row for row in rows}


@pytest.mark.parametrize("aux", ["coarse", "normal", "fine"])
def test_each_global_fit_is_best_in_its_own_norm(table, aux):
    # A fit of the difference has more than these functions: it also has the spherical atoms.
    rows = [table[fit, aux] for fit in FITS if fit not in WITH_ATOMS]
    assert min(rows, key=lambda row: row.self_energy).fit == "global-coulomb"
    assert min(rows, key=lambda row: row.l2_norm).fit == "global-overlap"


@pytest.mark.parametrize("aux", ["coarse", "normal", "fine"])
def test_the_whole_fit_keeps_the_charge(table, aux):
    assert abs(table["local-whole", aux].electron_error) < 1e-8


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("key", ["l1_norm", "l2_norm", "self_energy"])
def test_errors_fall_from_coarse_to_fine(table, fit, key):
    coarse, normal, fine = (getattr(table[fit, aux], key) for aux in ("coarse", "normal", "fine"))
    assert coarse > normal > fine > 0


def test_the_l1_norm_is_the_residual_that_the_scf_reports(monkeypatch):
    # The same grid for both
    monkeypatch.setattr("scf.tasks.single_point.plan.coarse_for", lambda *_: 0)
    water = scf.run(molecule("H2O"), tolerance=1e-8, thresholds={"coarse_multipole_range": 40.0})
    (row,) = scf.compare(water, fits="local-recentred", grid=0).rows
    assert_close(water.fit_residual, row.l1_norm, atol=0, rtol=1e-4)


def test_the_robust_error_is_what_the_scf_energy_misses(water, table):
    exact = dft.RKS(water.mol, xc="pbe").energy_tot(water.density_matrix)
    error = table["local-recentred", "normal"].robust_hartree_error
    assert_close(water.energy - exact, error, atol=5e-8, rtol=0)  # the rest is the regularisation


def test_every_residual_of_benzene_is_hexagonal():
    turns = Rotation.from_euler("z", np.arange(6)[:, None] * 60, degrees=True)
    atoms = [(own, at) for own, r in (("C", 1.39), ("H", 2.48)) for at in turns.apply([r, 0, 0])]
    mol = gto.M(atom=atoms, basis="sto-3g", verbose=0)
    density = mol.HF().run(conv_tol=1e-12).make_rdm1()
    comparison = scf.compare(mol, density, aux="coarse", grid=0)
    points = np.random.default_rng(0).uniform(-6, 6, (500, 3)) * [1, 1, 0]
    points = np.array([points, turns[1].apply(points)])
    for fitted in comparison._densities:
        before, after = comparison._true.at_points(points) - fitted.at_points(points)
        assert_close(after, before, atol=1e-3 * np.median(abs(before)), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "xc"),
    [
        ({"xc": "svwn"}, "pbe"),
        ({"basis": "6-31g"}, "tpss"),
        ({"basis": "6-31g", "charge": 1}, "pbe"),
    ],
    ids=["functional", "basis", "open shell"],
)
def test_two_results_match_pyscf(water, options, xc):
    other = scf.run(molecule("H2O"), grid=LEVEL, **options)
    (row,) = scf.compare(water, other, xc=xc, grid=LEVEL).rows
    grid = dft.Grids(water.mol).set(level=LEVEL).build()
    by_spin = [own.density_matrix.reshape(-1, own.mol.nao, own.mol.nao) for own in (water, other)]
    rho = density_on(grid, water.mol, by_spin[0]), density_on(grid, other.mol, by_spin[1])
    first, second = (own.sum(axis=0) for own in by_spin)
    matrices = np.array([block_diag(first, 0 * second), block_diag(0 * first, second)])
    both = gto.conc_mol(water.mol, other.mol)
    (aa, ab), (_, bb) = np.einsum("iab,jab->ij", matrices, get_jk(both, matrices)[0])
    centre = np.average(water.mol.atom_coords(), axis=0, weights=water.mol.atom_charges())
    dipole = other.dipole - water.dipole - other.charge * centre * nist.AU2DEBYE
    expected = on_grid(grid, xc, *rho) | {
        "electron_error": -other.charge,
        "self_energy": aa - 2 * ab + bb,
        "hartree_error": (bb - aa) / 2,
        "robust_hartree_error": ab - bb / 2 - aa / 2,
        "dipole_error": np.linalg.norm(dipole),
    }
    for key, value in expected.items():
        assert_close(getattr(row, key), value, atol=1e-9, rtol=1e-7, name=key)
    assert row.l1_norm > 0.01
    assert (row.fit, row.aux, row.n_functions) == ("result", None, other.mol.nao)


def test_a_result_does_not_differ_from_itself(water):
    (row,) = scf.compare(water, water, grid=0).rows
    assert_close([getattr(row, key) for key in NUMBERS], 0, atol=1e-12, rtol=0)


def test_slabs_and_screening_change_no_projection(monkeypatch):
    mol = gto.M(atom="Li 0 0 0; H 0 1 1; H 0 0 6; H 30 0 0", basis="6-31g")
    aux = with_functions(mol, 4 * [[[l, [0.3 + l, 1.0]] for l in range(4)]])
    matrix = np.random.default_rng(1).normal(size=(mol.nao, mol.nao))
    matrix += matrix.T
    monkeypatch.setattr(exact_integrals, "_SLAB_NUMBERS", 50)
    project = exact_integrals.Projections(Basis.from_pyscf(mol), matrix[None])
    for attenuation, integral in ((0.0, "int3c2e"), (None, "int3c1e")):
        expected = np.tensordot(matrix, aux_e2(mol, aux, integral))
        assert_close(
            project(Basis.from_pyscf(aux), attenuation)[0][0], expected, atol=1e-11, rtol=0
        )


def test_a_mole_is_taken_as_it_is_and_left_alone(capfd):
    atoms = "H 0 0 0; H 0 0 0.74; ghost-He 0 0 2"
    mol, density = pyscf_density(atoms, basis="cc-pvdz")
    unusual = gto.M(atom=atoms, basis="cc-pvdz", symmetry=True, verbose=0)
    unusual.verbose, unusual.omega = 5, 0.5
    skew = np.triu(np.ones_like(density), 1)
    expected = scf.compare(mol, density, aux="coarse", grid=0).rows
    rows = scf.compare(unusual, density + (1 + 1j) * (skew - skew.T), aux="coarse", grid=0).rows
    for key in NUMBERS:
        actual, wanted = ([getattr(row, key) for row in own] for own in (rows, expected))
        assert_close(actual, wanted, atol=1e-9, name=key)
    assert (unusual.verbose, unusual.omega, unusual.symmetry) == (5, 0.5, True)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("xc", ["hf", "tpss"])
def test_no_xc_error_is_given_where_a_fit_has_none(water, xc):
    (row,) = scf.compare(water, fits="local-whole", aux="coarse", xc=xc, grid=0).rows
    assert row.xc_error is None


def test_a_global_fit_beyond_the_memory_is_skipped_and_the_rest_is_unchanged(water, table):
    comparison = scf.compare(water, aux="coarse", memory="100MB")
    assert [row.fit for row in comparison.rows] == ["local-whole", *WITH_ATOMS]
    (line,) = comparison.skipped
    assert line.startswith("global-coulomb with coarse is skipped")
    assert "the limit is 0.10 GB" in line
    for row in comparison.rows:
        assert_close(row.self_energy, table[row.fit, "coarse"].self_energy, atol=1e-11, rtol=0)


def test_a_metric_that_rounding_makes_indefinite_gets_a_larger_epsilon(water, monkeypatch):
    def fitted(*shares):
        monkeypatch.setattr(global_fits, "REGULARISATIONS", shares)
        return scf.compare(water, fits="global-coulomb", aux="coarse", grid=0)

    expected, retried = fitted(1e-14).rows[0], fitted(-1e-3, 1e-12).rows[0]
    assert_close(retried.self_energy, expected.self_energy, atol=1e-11, rtol=0)
    assert "singular" in fitted(-1e-3).skipped[0]
