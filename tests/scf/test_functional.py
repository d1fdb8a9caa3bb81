import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.dft import libxc

import scf
from scf.functional import Functional, parse_functional
from tests.molecules import assert_near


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
        ("r2scan-3c", "correction"),
        ("pbe-d3zero", "correction"),
        ("pbe-d3(0)", "correction"),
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


def test_omega_needs_a_range_separated_hybrid():
    with pytest.raises(scf.InputError, match="not a range-separated"):
        parse_functional("b3lyp", omega=0.3)


@pytest.mark.parametrize(
    "name", ["hse06", "hse12", "camb3lyp", "lc_wpbe", "wb97x", "m11,m11", "0.25*sr_hf(0.2)+pbe"]
)
def test_setting_omega_to_its_own_value_changes_nothing(name):
    own = parse_functional(name)
    same, other = (parse_functional(name, omega=factor * own.omega) for factor in (1, 2))
    assert_near(energy_density(same), energy_density(own), 1e-14)
    assert (other.short_range, other.long_range, other.omega) == (
        own.short_range,
        own.long_range,
        2 * own.omega,
    )


def test_hse_with_a_large_omega_is_its_own_semi_local_limit():
    limit = parse_functional("gga_x_wpbeh,pbe")  # libxc's default there is ω = 0
    assert_near(energy_density(parse_functional("hse06", omega=1e3)), energy_density(limit), 1e-6)


def energy_density(functional):
    rho = np.array([[0.3, 0.05], [0.1, 0.02], [0, 0], [0, 0.01], [0.2, 0.03]])
    return libxc.eval_xc1(functional.code, rho[: functional.components], 0, 0)[0]


PIECES = ["pbe", "hf", "lyp", "b88", "sr_hf", "rsh", "0.5", "1", "inf", "e", *"+-*,();_ é"]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_text_is_a_functional_or_our_own_error(text):
    try:
        outcome = parse_functional(text)
    except scf.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Functional) or "\n" not in outcome
