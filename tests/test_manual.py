"""The manual stays true: its commands and Python blocks run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk, molecule

import integrals
import lridft
from scf.cli import main
from tests.molecules import assert_near, g2, moved, slope, symmetric

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), ROOT / "benchmarks/README.md", *(ROOT / "docs").glob("*.md")])
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SMALL_CRYSTAL = ["--kpoints", "2", "2", "2", "--grid", "0", "--basis", "szv-molopt-sr-gth"]


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def runnable(page):
    return any(
        kind == "python" or re.search("^lridft ", code, re.MULTILINE) for kind, code in blocks(page)
    )


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the manual supposes its reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "examples", folder / "examples")
    for name in ("water", "molecule", "big", "moved", "scan"):
        shutil.copy(ROOT / "examples/water.xyz", folder / f"{name}.xyz")
    bulk("Si").write(folder / "silicon.cif")
    for name, xc in (("water", "pbe"), ("pbe", "pbe"), ("b3lyp", "b3lyp")):
        lridft.run(folder / "water.xyz", xc=xc, output=folder / f"{name}.h5")
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable(page)], ids=lambda page: page.stem
)
def test_commands_and_code_run(page, readers_files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "work"))
    monkeypatch.setenv("HOME", str(tmp_path))
    result = lridft.load("water.h5")
    atom = integrals.Basis.from_pyscf(result.mol).select([0])
    names = {"lridft": lridft, "mol": result.mol, "density_matrix": result.density_matrix}
    names |= {"atoms": molecule("H2"), "points": np.eye(3), "a": atom, "b": atom, "aux": atom}
    names |= {"w": np.ones((atom.size,) * 2), "w3": np.ones((atom.size,) * 3)}
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        for line in re.findall("^lridft (.*)", code, re.MULTILINE):
            words = shlex.split(line, comments=True)
            is_scaled_down = page.stem in ("silicon", "solids") and not words[1].endswith(".h5")
            is_scaled_down |= page.stem == "README" and words[1].endswith(".cif")
            words += ["--steps", "1", *SMALL_CRYSTAL[4:]] * (words[0] == "dynamics")
            assert main(words + SMALL_CRYSTAL * is_scaled_down) == 0, line
    printed = capsys.readouterr().out
    for quoted in re.findall(r"`(\w+: \S+ kcal/mol)`", page.read_text(encoding="utf-8")):
        assert quoted in printed


def test_the_sample_term_has_the_gradient_of_its_energy():
    names = {}
    exec(dict(blocks(ROOT / "docs/developing.md"))["python"], names)
    mol, direction = g2("H2O"), symmetric(3)
    density = symmetric(mol.nao)[None]

    def term(step):
        return names["Confinement"](moved(mol, step * direction), 0.1)

    expected = slope(lambda step: term(step)(density).energy, 1e-3)
    assert abs(expected) > 1e-3
    assert_near(np.vdot(term(0).gradient(density), direction), expected, 1e-8)


def test_the_readme_quotes_the_energy_of_its_first_command():
    (quoted,) = re.findall(
        r"total energy (\S+) hartree", (ROOT / "README.md").read_text(encoding="utf-8")
    )
    assert_near(lridft.run(ROOT / "examples/water.xyz").energy, float(quoted), 1e-8)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
