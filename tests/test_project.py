"""The shape of the project: imports, the public names, and the examples."""

import ast
import importlib.metadata
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

RELEASED = {
    "integrals": "Basis Shell coulomb erf_coulomb erfc_coulomb forces gaussian gaussian_coulomb "
    "kinetic overlap radial_moment three_index_overlap threads",
    "lri": "CoulombInteraction DampedFit LocalExchange LocalFit auxiliary_basis",
    "scf": "Comparison ConvergenceError Deviation InputError Iteration Result Settings compare "
    "load optimize run with_local_hartree",
}


def imported_packages(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("package", "expected"),
    [
        ("integrals", {"integrals"}),
        ("lri", {"integrals", "lri"}),
        ("scf", {"integrals", "lri", "scf"}),
    ],
)
def test_imports_go_one_way(package, expected):
    assert set(imported_packages(package)) & set(RELEASED) == expected


@pytest.mark.parametrize("package", RELEASED)
def test_released_names_stay(package):
    module = importlib.import_module(package)
    assert set(RELEASED[package].split()) <= set(module.__all__)
    assert all(callable(getattr(module, name)) for name in module.__all__)


def test_the_list_of_slow_tests_names_only_tests_that_exist():
    for line in (ROOT / "tests/slow.txt").read_text(encoding="utf-8").splitlines():
        if line and not line.startswith("#"):
            file, _, function = line.lstrip("!").partition("[")[0].partition("::")
            source = (ROOT / "tests" / file).read_text(encoding="utf-8")
            assert not function or f"def {function}(" in source, line


def modules_after(code):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_lridft_offers_the_same_objects():
    import integrals.library
    import lri
    import lridft
    import scf.inputs

    assert set(lridft.__all__) == {*scf.__all__, "inputs", "integrals", "lri"}
    assert all(getattr(lridft, name) is getattr(scf, name) for name in [*scf.__all__, "Calculator"])
    assert (lridft.integrals, lridft.lri, lridft.inputs) == (integrals, lri, scf.inputs)
    assert importlib.import_module("lridft.integrals.library") is integrals.library
    assert importlib.import_module("lridft.integrals.basis").Basis is integrals.Basis
    assert lridft.__version__ == importlib.metadata.version("lridft")


def test_lridft_is_lazy_and_its_engine_needs_no_pyscf():
    assert not modules_after("import lridft") & {"numpy", "scf"}
    assert not modules_after("from lridft.integrals import overlap") & {"pyscf", "scf"}


@pytest.mark.parametrize("name", ["scf", "integrals"])
def test_a_users_file_that_hides_a_package_is_named_and_not_run(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("print('ran')")
    command = [sys.executable, "-m", "lridft", "--version"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert f"{name}.py hides" in done.stderr


@pytest.mark.parametrize("package", ["lridft", "scf"])
def test_the_command_runs_as_a_module(package):
    done = subprocess.run([sys.executable, "-m", package, "--version"], capture_output=True)
    assert done.stdout.startswith(b"lridft ")


def test_help_loads_nothing_numerical():
    assert not modules_after("from scf.cli import main; main(['--help'])") & {
        "numpy",
        "numba",
        "pyscf",
    }


def test_a_run_loads_no_extra():
    loaded = modules_after(f"import scf; scf.run({str(ROOT / 'examples/water.xyz')!r})")
    assert "integrals.shg.two_centre" in loaded
    assert not loaded & {"mpi4py", "matplotlib", "ase", "geometric"}


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_example_runs_from_any_folder(example, tmp_path):
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
