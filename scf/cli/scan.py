"""`lridft optimize --scan`"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from scf.cli import report
from scf.cli.outputs import staged
from scf.cli.terminal import NOT_CONVERGED, complain, say, say_if_written
from scf.errors import ConvergenceError
from scf.units import KCAL_PER_HARTREE

if TYPE_CHECKING:
    from scf.cli.geometry_files import GeometryFiles
    from scf.tasks.optimization.scan import Scan


def run_scan(
    geometry: Any,
    coordinate: str,
    options: dict[str, Any],
    files: GeometryFiles,
    plot: str | None,
    as_json: bool,
) -> int:
    """Report each point as it comes, and return the exit status."""
    from scf.tasks.optimization.scan import scan

    def write(done: Scan, is_all: bool) -> None:
        files.finish(done.results, [f"scan_value={target:.6f} " for target in done.values], is_all)

    def after_point(done: Scan) -> None:
        result, value = done.results[-1], float(done.values[-1])
        write(done, False)
        if plot:
            done.write_plot(plot)
        if as_json:
            record = {"scan_coordinate": done.coordinate, "scan_value": value}
            report.print_geometry(
                result, record | {"point": len(done.values), "output_xyz": str(files.last)}
            )
            return
        if len(done.values) == 1:
            report.show_method(files.source, result)
            say()
            title = f"{done.coordinate} / {done.unit}"
            say(f"{title:>30} {'energy / hartree':>20} {'kcal/mol':>10}")
        height = KCAL_PER_HARTREE * (result.energy - done.energies[0])
        say(f"{value:30.4f} {result.energy:20.9f} {height:10.2f}")

    try:
        with staged(options["output"]) as options["output"]:
            add = partial(files.add, is_last_too=False)
            write(scan(geometry, coordinate, callback=add, on_point=after_point, **options), True)
    except ConvergenceError as error:
        if as_json:
            report.print_geometry(error.result, {}, str(error))
        complain(f"{error}; the steps so far are in {files.trajectory}")
        return NOT_CONVERGED
    if not as_json:
        say()
        say_if_written(files.last, f"The relaxed geometries are in {files.last}.")
    return 0
