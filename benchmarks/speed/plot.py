"""Plot time and memory against size, from the rows that `against_pyscf --save` wrote."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", type=Path)
parser.add_argument("picture", type=Path)
arguments = parser.parse_args()
rows = sorted(
    map(json.loads, arguments.rows.read_text().splitlines()), key=lambda row: row["functions"]
)

figure = Figure(figsize=(9, 3.6), layout="constrained")
for axes, (key, label) in zip(
    figure.subplots(1, 2), [("s", "wall time / s"), ("GB", "peak memory / GB")], strict=True
):
    for name, column, colour in (
        ("lridft", key, "C0"),
        ("PySCF, density fitting", f"PySCF {key}", "C1"),
    ):
        for is_water, style, kind in ((True, "o-", "water clusters"), (False, "s", "molecules")):
            own = [
                row
                for row in rows
                if column in row and row["molecule"].startswith("water") == is_water
            ]
            sizes, values = [row["functions"] for row in own], [row[column] for row in own]
            axes.loglog(
                sizes,
                values,
                style,
                color=colour,
                mfc=colour if is_water else "white",
                label=f"{name}: {kind}",
            )
    axes.set(xlabel="basis functions", ylabel=label)
    axes.set_xticks([250, 500, 1000, 2000])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ScalarFormatter())
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3, which="both")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
figure.savefig(arguments.picture, dpi=110)
