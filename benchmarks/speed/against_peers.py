"""Whole calculations beside a peer with density fitting: wall time and peak memory."""

import argparse
import json
import shlex
import tempfile
from pathlib import Path

from benchmarks.harness import machine, print_table
from benchmarks.molecules import CAFFEINE_SIZED, as_file
from benchmarks.speed.processes import Run, ours, pyfock, pyscf

PYSCF = {"pyscf": "fitted", "exact": "exact", "sgx": "seminumerical"}


def start(who: str, file: Path, arguments: argparse.Namespace, limit: float | None) -> Run | None:
    """One process of ours, of a peer, or of another checkout of ours."""
    flags = ["--xc", arguments.xc, "--basis", arguments.basis] + ["--forces"] * arguments.forces
    flags += ["--solvent", arguments.solvent] if arguments.solvent else []
    flags += ["--states", arguments.states] if arguments.states else []
    how = {"threads": arguments.threads, "limit": limit}
    if who == "pyfock":
        return pyfock(file, *flags, **how)
    if who in PYSCF:
        flags += ["--integrals", PYSCF[who]] + ["--hessian"] * arguments.frequencies
        return pyscf(file, *flags, **how)
    if who != "ours":
        return ours(file, *flags, checkout=Path(who), **how)
    command = "frequencies" if arguments.frequencies else "excite" if arguments.states else "run"
    return ours(file, *flags, *shlex.split(arguments.flags), command=command, **how)


def measure(name: str, folder: Path, arguments: argparse.Namespace) -> dict:
    """One row. Each program runs once, with no cache of integrals."""
    file = as_file(name, folder).resolve()
    our_run = start("ours", file, arguments, None)
    record = our_run.record
    row = {"molecule": file.stem, "atoms": record["n_atoms"], "functions": record["n_basis"]}
    row |= {"s": our_run.seconds, "GB": our_run.gigabytes, "cycles": record["cycles"]}
    for who in arguments.peers:
        other = start(
            who, file, arguments, arguments.patience and arguments.patience * our_run.seconds
        )
        if other is None:
            row[f"{who} ratio"] = f"over {arguments.patience:g}: stopped"
            continue
        row |= {f"{who} s": other.seconds, f"{who} GB": other.gigabytes}
        row[f"{who} ratio"] = f"{other.seconds / our_run.seconds:.2f}"
        row[f"{who} ΔE / µHa"] = f"{1e6 * (other.record['energy'] - record['energy']):+.0f}"
    if arguments.save:
        with arguments.save.open("a") as rows:
            print(json.dumps(row | {"timings": record["timings"]}), file=rows)
    return row


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("molecules", nargs="*", default=[CAFFEINE_SIZED, "water-10"], help="names or xyz files")
    add(
        "--peers",
        nargs="*",
        default=["pyscf"],
        help="pyscf, exact, sgx, pyfock, a checkout, or none",
    )
    add("--xc", default="pbe")
    add("--basis", default="def2-svp")
    add("--solvent", metavar="EPSILON", help="for C-PCM")
    add("--forces", action="store_true")
    add("--frequencies", action="store_true", help="beside PySCF's analytic Hessian")
    add("--states", metavar="N", help="so many excited states, with the ground state")
    add("--flags", default="", help="further ones for lridft alone")
    add("--threads", type=int, default=2)
    add("--patience", type=float, help="stop a peer at this multiple of our time")
    add("--save", type=Path, help="append the rows to this file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for who in {"ours", *arguments.peers} - PYSCF.keys():  # these may have to compile
            start(who, as_file("H2O", Path(folder)), arguments, None)
        rows = [measure(name, Path(folder), arguments) for name in arguments.molecules]
    title = f"{arguments.xc}/{arguments.basis}, {arguments.threads} threads, {machine()}"
    columns = list(dict.fromkeys(column for row in rows for column in row))
    print_table(title, columns, [[row.get(column, "") for column in columns] for row in rows])


if __name__ == "__main__":
    main()
