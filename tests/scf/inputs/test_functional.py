import contextlib
import logging

import numpy as np
import pytest
from dftd3 import interface as d3
from dftd4 import interface as d4
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.dft import libxc

import scf
from scf.inputs.functionals import Functional, parse_functional
from scf.inputs.functionals.names import DISPERSION_NAMES, FOREIGN
from scf.terms.dispersion import PairwiseDispersion
from tests.molecules import allowed, assert_near, exact, g2, moved, slope


@pytest.mark.parametrize(
    ("name", "short", "long", "omega"),
    [  # from the papers that define them
        ("PBE", 0, 0, 0),
        ("M06-L", 0, 0, 0),
        ("pbe0", 0.25, 0.25, 0),
        ("B3LYP", 0.2, 0.2, 0),
        ("TPSSh", 0.1, 0.1, 0),
        ("M06-2X", 0.54, 0.54, 0),
        ("hf", 1, 1, 0),
        ("HSE06", 0.25, 0, 0.11),
        ("CAM-B3LYP", 0.19, 0.65, 0.33),
        ("ωB97X", 0.157706, 1, 0.3),
        ("LC-ωPBE", 0, 1, 0.4),
        ("BHLYP", 0.5, 0.5, 0),
        ("mPW1PW91", 0.25, 0.25, 0),
        ("M11", 0.428, 1, 0.25),
        ("M08-HX", 0.5223, 0.5223, 0),
        ("revM06", 0.4041, 0.4041, 0),
        ("revM06-L", 0, 0, 0),
        ("BMK", 0.42, 0.42, 0),
        ("ωB97X-D3", 0.195728, 1, 0.25),
        ("0.3*HF + 0.7*B88, LYP", 0.3, 0.3, 0),
    ],
)
def test_the_shares_of_exact_exchange(name, short, long, omega):
    functional = parse_functional(name)
    assert_near(
        [functional.short_range, functional.long_range, functional.omega],
        [short, long, omega],
        1e-9,
    )


def test_dispersion_takes_the_place_of_vv10():
    assert parse_functional("wb97m-v").non_local
    replaced = parse_functional("wb97m-d3bj")
    assert (replaced.code, replaced.non_local, replaced.dispersion) == ("wb97m_v", (), "d3bj")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pbee", "did you mean pbe"),
        ("", "unknown functional"),
        ("99999", "unknown functional"),
        ("b3lyp-pbe", "unknown functional"),
        ("b2plyp", "double hybrid"),
        ("DSD-PBEP86-D3BJ", "double hybrid"),
        ("pbe0-dh", "double hybrid"),
        ("wb97x-d", "correction"),
        ("b97-d", "correction"),
        ("pbeh-3c", "correction"),
        ("pbe-d2", "correction"),
        ("pbe-d3m", "correction"),
        ("b97-d3", "may mean"),
        ("zlp", "lda_xc_zlp or mgga_xc_zlp"),
        ("beefvdw", "non-local"),
        ("BEEF-vdW", "non-local"),
        ("286", "non-local"),  # libxc's number for it
        ("mbeefvdw,pbe_sol", "non-local"),
        ("optb88_vdw,lda_c_pw", "non-local"),
        ("gga_x_df3_opt1,lda_c_pw", "non-local"),
        ("vdw-df2", "non-local"),
        ("4-02", "unknown functional"),
        ("pbe-d3bj-atm", "correction"),
        ("pbe-d4s", "correction"),
        ("wb97x-d4rev", "correction"),
        ("b97-d4", "may mean"),
        ("wb97x-v-d4", "twice"),
        ("scanl", "Laplacian"),
        ("gga_x_lb", "without an energy"),
        ("lda_k_tf", "kinetic"),
        ("lda_x_2d", "three dimensions"),
        ("camy_b3lyp", "Yukawa"),
        ("scan_rvv10", "rVV10"),
    ],
)
def test_what_cannot_be_evaluated_in_full_is_refused(name, cause):
    with pytest.raises(scf.InputError, match=cause):
        parse_functional(name)


@pytest.mark.parametrize(
    ("name", "in_libxc"),
    [
        ("LSDA", "lda_x,lda_c_vwn"),
        ("SVWN5", "lda_x,lda_c_vwn"),
        ("SVWN3", "lda_x,lda_c_vwn_rpa"),
        ("s-vwn", "lda_x,lda_c_vwn"),
        ("PBEPBE", "gga_x_pbe,gga_c_pbe"),
        ("TPSSTPSS", "mgga_x_tpss,mgga_c_tpss"),
        ("b-lyp", "gga_x_b88,gga_c_lyp"),
        ("b-p", "gga_x_b88,gga_c_p86"),
        ("b3-lyp", "hyb_gga_xc_b3lyp"),
        ("bh-lyp", "0.5*hf+0.5*gga_x_b88,gga_c_lyp"),
        ("mpw1pw91", "0.25*hf+0.75*gga_x_mpw91,gga_c_pw91"),
        ("m11", "297,76"),
        ("m08-hx", "295,78"),
        ("revm06", "305,306"),
        ("revm06-l", "293,294"),
    ],
)
def test_other_programs_names(name, in_libxc):
    functional = parse_functional(name)
    rho = DENSITY[: functional.components]
    assert_near(energy_density(functional), libxc.eval_xc1(in_libxc, rho, 0, 0)[0], 1e-12)
    assert_near(functional.long_range, libxc.hybrid_coeff(in_libxc), 1e-12)


def test_no_foreign_name_is_refused_or_half_a_functional(caplog):
    assert all(parse_functional(name).components for name in FOREIGN)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    ("name", "level", "words"),
    [
        ("lda", "WARNING", "exchange alone"),
        ("B88", "WARNING", "exchange alone"),
        ("gga_x_pbe", "WARNING", "exchange alone"),
        ("0.25*hf+0.75*b88", "WARNING", "exchange alone"),
        ("vwn5", "WARNING", "correlation alone"),
        ("lsda", "INFO", "VWN5"),
        ("b3-lyp-d4", "INFO", "b3lyp5"),
        ("b-p", "INFO", "bvp86"),
        ("pbe-d3", "INFO", "zero damping"),
    ],
)
def test_a_name_that_may_mislead_is_explained(name, level, words, caplog):
    caplog.set_level(logging.INFO, "scf")
    parse_functional(name)
    assert [(record.levelname, words in record.message) for record in caplog.records] == [
        (level, True)
    ]


@pytest.mark.parametrize("name", ["pbe", "hf", "b3lyp", "lda,", ",lyp", "hf,lyp", "pbe-d3zero"])
def test_a_plain_name_needs_no_word(name, caplog):
    caplog.set_level(logging.INFO, "scf")
    parse_functional(name)
    assert not caplog.records


def test_lda_stays_exchange_alone():
    mol = g2("H2O", "6-31g")
    assert_near(scf.run(mol, xc="lda").energy, exact(mol, "lda_x,").e_tot, allowed(mol))


def dispersion(name, mol):
    return PairwiseDispersion(mol, parse_functional(name))


@pytest.mark.parametrize(
    ("name", "damping", "method"),
    [
        ("pbe1pbe-d4", d4.DampingParam, "pbe0"),
        ("pbe,pbe-d3bj", d3.RationalDampingParam, "pbe"),
        ("gga_c_pbe+gga_x_pbe-d3(bj)", d3.RationalDampingParam, "pbe"),
        (".25*hf+.75*pbe,pbe-d3bj", d3.RationalDampingParam, "pbe0"),
        ("b3lypg-gd3bj", d3.RationalDampingParam, "b3lyp"),
        ("b88,p86-d4", d4.DampingParam, "bp86"),
        ("bhandhlyp-d3bj", d3.RationalDampingParam, "bhlyp"),
        ("b97-1-d3bj", d3.RationalDampingParam, "b971"),
        ("pbe-d3zero", d3.ZeroDampingParam, "pbe"),
        ("b3-lyp-d3", d3.ZeroDampingParam, "b3lyp"),
        ("M06-2X-D3(0)", d3.ZeroDampingParam, "m062x"),
        ("wb97x-d3", d3.ZeroDampingParam, "wb97x"),
    ],
)
def test_dispersion_follows_the_functional_and_not_its_spelling(name, damping, method):
    mol = g2("C2H6", "sto-3g")
    package = d4 if damping is d4.DampingParam else d3
    model = package.DispersionModel(mol.atom_charges(), mol.atom_coords())
    expected = model.get_dispersion(damping(method=method, atm=package is d4), grad=False)["energy"]
    assert expected < -1e-6
    assert_near(dispersion(name, mol)(None).energy, expected, 1e-14)


def test_every_name_of_dispersion_parameters_is_known_to_a_package():
    def known(method):
        for damping in (d3.RationalDampingParam, d3.ZeroDampingParam, d4.DampingParam):
            with contextlib.suppress(RuntimeError):
                return damping(method=method)
        return None

    assert [method for method in DISPERSION_NAMES.values() if not known(method)] == []


def test_zero_damping_has_the_gradient_of_its_energy():
    mol = g2("C2H6", "sto-3g")
    direction = mol.atom_coords()
    expected = slope(lambda h: dispersion("pbe-d3", moved(mol, h * direction))(None).energy, 1e-4)
    assert abs(expected) > 1e-4
    assert_near(np.vdot(dispersion("pbe-d3", mol).gradient(None), direction), expected, 1e-9)


def test_omega_needs_a_range_separated_hybrid():
    with pytest.raises(scf.InputError, match="not a range-separated"):
        parse_functional("b3lyp", omega=0.3)


@pytest.mark.parametrize(
    "name", ["hse06", "hse12", "camb3lyp", "lc_wpbe", "wb97x", "m11,m11", "0.25*sr_hf(0.2)+pbe"]
)
def test_setting_omega_to_its_own_value_changes_nothing(name):
    functional = parse_functional(name)
    same, other = (parse_functional(name, omega=factor * functional.omega) for factor in (1, 2))
    assert_near(energy_density(same), energy_density(functional), 1e-14)
    assert (other.short_range, other.long_range, other.omega) == (
        functional.short_range,
        functional.long_range,
        2 * functional.omega,
    )


def test_hse_with_a_large_omega_is_its_own_semi_local_limit():
    limit = parse_functional("gga_x_wpbeh,pbe")  # libxc's default there is ω = 0
    assert_near(energy_density(parse_functional("hse06", omega=1e3)), energy_density(limit), 1e-6)


DENSITY = np.array([[0.3, 0.05], [0.1, 0.02], [0, 0], [0, 0.01], [0.2, 0.03]])


def energy_density(functional):
    return libxc.eval_xc1(functional.code, DENSITY[: functional.components], 0, 0)[0]


PIECES = ["pbe", "hf", "lyp", "b88", "sr_hf", "rsh", "0.5", "1", "inf", "e", *"+-*,();_ é"]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_text_is_a_functional_or_our_own_error(text):
    try:
        outcome = parse_functional(text)
    except scf.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Functional) or "\n" not in outcome
