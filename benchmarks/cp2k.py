"""CP2K as a peer for crystals.

Its `cp2k.ssmp` must be on the path, as conda-forge's `cp2k=2024.2=openblas_nompi*` installs it.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

GAMMA = 1, 1, 1
BASIS = "DZVP-MOLOPT-SR-GTH"

_ORBITAL_TRANSFORMATION = """MAX_SCF 25
&OT\nMINIMIZER DIIS\nPRECONDITIONER FULL_ALL\n&END
&OUTER_SCF\nMAX_SCF 10\nEPS_SCF 1e-6\n&END"""
_BROYDEN = "MAX_SCF 100\n&MIXING\nMETHOD BROYDEN_MIXING\nALPHA 0.5\nNBUFFER 8\n&END"
_PBE = "&XC_FUNCTIONAL PBE\n&END"
_HSE06 = """&XC_FUNCTIONAL\n&HYB_GGA_XC_HSE06\n&END\n&END
&HF\nFRACTION 0.25\n&INTERACTION_POTENTIAL\nPOTENTIAL_TYPE SHORTRANGE\nOMEGA 0.11\n&END
&RI\n&END\n&END"""


class Outcome(NamedTuple):
    """Wall seconds, the last energy, and the seconds of each step of dynamics."""

    seconds: float
    energy: float
    steps: list[float]


def input_for(
    atoms: Atoms,
    mesh: tuple[int, ...] = GAMMA,
    *,
    basis: str = BASIS,
    cutoff: int = 400,
    smearing: float = 0.0,
    local_fit: bool = False,
    hse06: bool = False,
    steps: int = 0,
) -> str:
    """GPW with production screening, on a mesh through Γ. `steps` are of 0.5 fs, from 300 K."""

    def words(values: object) -> str:
        return " ".join(map(str, np.ravel(values)))

    shifts = [(count + 1) % 2 / (2 * count) for count in mesh]
    kpoints = f"&KPOINTS\nSCHEME MACDONALD {words(mesh)} {words(shifts)}\n&END"
    auxiliary = "BASIS_SET LRI_AUX LRI-DZVP-MOLOPT-GTH-MEDIUM" * local_fit
    kelvin = smearing * units.Hartree / units.kB
    lines = [
        f"&GLOBAL\nPROJECT run\nRUN_TYPE {'MD' if steps else 'ENERGY'}\nPRINT_LEVEL LOW\n&END",
        f"&MOTION\n&MD\nSTEPS {steps}\nTIMESTEP 0.5\nTEMPERATURE 300\n&END\n&END" * bool(steps),
        "&FORCE_EVAL\n&DFT",
        *(f"BASIS_SET_FILE_NAME BASIS_{n}" for n in ("MOLOPT", "MOLOPT_UCL", "LRIGPW_AUXMOLOPT")),
        f"POTENTIAL_FILE_NAME GTH_POTENTIALS\n&MGRID\nCUTOFF {cutoff}\nREL_CUTOFF 50\n&END",
        "&QS\nEPS_DEFAULT 1e-10",
        "METHOD LRIGPW\n&LRIGPW\nLRI_OVERLAP_MATRIX AUTOSELECT\n&END" * local_fit,
        "&END",
        kpoints * (mesh != GAMMA),
        "&SCF\nSCF_GUESS ATOMIC\nEPS_SCF 1e-6",
        _ORBITAL_TRANSFORMATION if mesh == GAMMA else _BROYDEN,
        f"ADDED_MOS 10\n&SMEAR\nMETHOD FERMI_DIRAC\nELECTRONIC_TEMPERATURE {kelvin}\n&END"
        * bool(smearing),
        f"&END\n&XC\n{_HSE06 if hse06 else _PBE}\n&END\n&END\n&SUBSYS\n&CELL",
        *(f"{name} {words(row)}" for name, row in zip("ABC", atoms.cell, strict=True)),
        "&END\n&COORD",
        *(f"{atom.symbol} {words(atom.position)}" for atom in atoms),
        "&END",
        *(
            f"&KIND {symbol}\nBASIS_SET {basis}\n{auxiliary}\nPOTENTIAL GTH-PBE\n&END"
            for symbol in set(atoms.symbols)
        ),
        "&END\n&END\n",
    ]
    return "\n".join(lines)


def run(text: str, threads: int = 2, limit: float | None = None) -> Outcome | str:
    """The outcome of an input, or else in a few words why there is none."""
    program = Path(shutil.which("cp2k.ssmp") or exit("cp2k.ssmp is not on the path")).resolve()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment["CP2K_DATA_DIR"] = str(program.parents[1] / "share/cp2k/data")
    # Left alone, its BLAS fights its OpenMP.
    environment |= {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    environment["OMP_STACKSIZE"] = "256M"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.inp").write_text(text)
        start, command = time.perf_counter(), [program, "-i", "run.inp"]
        try:
            output = subprocess.check_output(
                command, cwd=folder, env=environment, text=True, timeout=limit
            )
        except subprocess.TimeoutExpired:
            return f"over {limit:.0f}"
        except subprocess.CalledProcessError:
            return "fails"
        seconds, table = time.perf_counter() - start, Path(folder, "run-1.ener")
        steps = np.loadtxt(table)[1:, -1].tolist() if table.exists() else []
    if "SCF run converged" not in output:
        return "does not converge"
    return Outcome(seconds, float(re.findall(r"ENERGY\| Total.*?(-\d+\.\d+)", output)[-1]), steps)
