"""A script that runs the cases of cases.json in one process, or on all ranks of one mpiexec.

A case is a command line, or the keywords of `scf.run` for what has no flag. Each rank appends what
it printed to rank-N.jsonl at once, so that a hang leaves the earlier cases on record.
"""

import io
import json
import logging
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import scf
from scf.cli import main
from scf.cli.processes import current_processes


def call(options, comm):
    log, handler = logging.getLogger("scf"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    result = scf.run(comm=comm, **options)
    log.removeHandler(handler)
    if comm is None or comm.rank == 0:
        print(json.dumps(result.summary()))
    return 0


if __name__ == "__main__":
    processes = current_processes()
    for name, case in json.loads(Path("cases.json").read_text()).items():
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main(case.split()) if isinstance(case, str) else call(case, processes.comm)
        record = {"status": status, "out": out.getvalue(), "err": err.getvalue()}
        with Path(f"rank-{processes.rank}.jsonl").open("a") as file:
            print(json.dumps([name, record]), file=file)
        processes.gather(None)  # the next case may read what the first rank is still writing
