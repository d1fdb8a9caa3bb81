"""Small inputs, and a command line that counts its calculations."""

import json
from pathlib import Path

import pytest

from scf.cli import main
from scf.tasks.single_point import driver

SMALL = "--basis sto-3g --grid 0"
HYDROGEN = "2\n\nH 0 0 0\nH 0 0 {}\n"
FILES = {
    "frames.xyz": "".join(HYDROGEN.format(0.7 + 0.02 * n) for n in range(6)),
    "h2.xyz": HYDROGEN.format(0.9),
    "pair.xyz": "2\n\nHe 0 0 0\nNe 0 0 3\n",
    "h3.xyz": "3\n\nH 0 0 -0.92\nH 0 0 0\nH 0 0 0.92\n",
    "left.xyz": "3\n\nH 0 0 -0.72\nH 0 0 0\nH 0 0 1.6\n",
    "right.xyz": "3\n\nH 0 0 -1.6\nH 0 0 0\nH 0 0 0.72\n",
    "si.xyz": '2\nLattice="0 2.8 2.8 2.8 0 2.8 2.8 2.8 0"\nSi 0 0 0\nSi 1.4 1.4 1.4\n',
    "charges": "3 0 0 0.5\n",
}


@pytest.fixture(name="lridft")
def counting(capsys, water_file, monkeypatch):
    """Runs a command, and counts its calculations."""
    for name, text in FILES.items():
        Path(name).write_text(text)
    plans, first_plan = [], driver.first_plan
    monkeypatch.setattr(driver, "first_plan", lambda *given: plans.append(1) or first_plan(*given))

    def call(line):
        plans.clear()
        status = main(line.split(" "))
        call.count = len(plans)
        return status, *capsys.readouterr()

    return call


def energies(out):
    records = [json.loads(line) for line in out.splitlines()]
    return [one["energy"] for record in records for one in (record, *record.get("ends", ()))]
