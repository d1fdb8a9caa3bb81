"""Whole calculations beside PySCF with density fitting: wall time and peak memory."""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import machine, print_table
from benchmarks.molecules import CAFFEINE_SIZED, as_file
from benchmarks.speed.processes import ours, peer


def measure(name: str, folder: Path, arguments: argparse.Namespace) -> dict:
    """One row. Each program runs once, with an empty cache."""
    file, flags = (
        as_file(name, folder),
        ["--xc", arguments.xc, "--basis", arguments.basis] + ["--forces"] * arguments.forces,
    )
    own = ours(file, *flags, threads=arguments.threads)
    timings = own.record["timings"]
    row = {
        "molecule": file.stem,
        "atoms": own.record["n_atoms"],
        "functions": own.record["n_basis"],
    }
    row |= {"s": own.seconds, "GB": own.gigabytes, "energy": f"{own.record['energy']:.7f}"}
    if arguments.forces:
        row["forces / SCF"] = timings["forces"] / (timings["total"] - timings["forces"])
    if own.record["exchange_builds"]:
        row["exact K builds"] = own.record["exchange_builds"]
    limit = arguments.patience and arguments.patience * own.seconds
    pyscf = partial(peer, file, *flags, threads=arguments.threads, limit=limit)
    fine = partial(ours, file, *flags, "--aux", "fine", threads=arguments.threads)
    others = {
        "PySCF": (not arguments.alone, pyscf),
        "exact": (arguments.exact, partial(pyscf, "--exact")),
        "aux fine": (arguments.fine, fine),
    }
    for label, (wanted, start) in others.items():
        if wanted and (other := start()) is None:
            row[f"{label} ratio"] = f"over {arguments.patience:g}: stopped"
        elif wanted:
            row |= {f"{label} s": other.seconds, f"{label} GB": other.gigabytes}
            row[f"{label} ratio"] = other.seconds / own.seconds
            row[f"{label} ΔE / µHa"] = (
                f"{1e6 * (other.record['energy'] - own.record['energy']):+.0f}"
            )
    if arguments.save:
        with arguments.save.open("a") as file_of_rows:
            print(json.dumps(row | {"timings": timings}), file=file_of_rows)
    return row


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "molecules", nargs="*", default=[CAFFEINE_SIZED, "water-10"], help="names or xyz files"
    )
    parser.add_argument("--xc", default="pbe")
    parser.add_argument("--basis", default="def2-svp")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--forces", action="store_true", help="compute forces in both programs")
    parser.add_argument("--alone", action="store_true", help="leave out density-fitted PySCF")
    parser.add_argument("--exact", action="store_true", help="add PySCF with exact integrals")
    parser.add_argument("--patience", type=float, help="stop PySCF at this multiple of our time")
    parser.add_argument("--fine", action="store_true", help="add our run with --aux fine")
    parser.add_argument("--save", type=Path, help="append the rows to this file, for plot.py")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        ours(
            as_file("H2O", Path(folder)), "--forces", "--xc", arguments.xc
        )  # compiles the kernels if need be
        rows = [measure(name, Path(folder), arguments) for name in arguments.molecules]
    title = f"{arguments.xc}/{arguments.basis}, {arguments.threads} threads, {machine()}"
    columns = list(dict.fromkeys(column for row in rows for column in row))
    print_table(title, columns, [[row.get(column, "") for column in columns] for row in rows])


if __name__ == "__main__":
    main()
