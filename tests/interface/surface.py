"""What programs may rely on, as plain data. `python -m tests.interface.surface` prints it."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import typer

PACKAGES = "integrals", "integrals.library", "lri", "scf", "scf.inputs"
ALSO_RELEASED = (
    "integrals.compiled.ranks.Ranks",
    "scf.Calculator",
    "scf.cli.main",
    "scf.errors.ConvergenceError",
    "scf.errors.InputError",
    "scf.terms.term.Anchored",
    "scf.terms.term.Contribution",
)
COMMANDS = {
    "run": "run h2.xyz --basis sto-3g --grid 0 --forces --charges --json",
    "crystal": "run he.xyz --basis szv-molopt-sr-gth --grid 0 --kpoints 1 1 1 --stress --json",
    "bands": "bands he.xyz --grid 0 --kpoints 2 2 2 --points 5 --json",
    "eos": "eos al.xyz --basis szv-molopt-sr-gth --grid 0 --kpoints 2 2 2 --json",
    "optimize": "optimize h2.xyz --basis sto-3g --grid 0 --json",
    "frequencies": "frequencies h2.xyz --basis sto-3g --grid 0 --json",
    "response": "run h2.xyz --basis sto-3g --grid 0 --frequency 0.1 --stability --analyse --json",
    "excite": "excite h2.xyz --basis sto-3g --grid 0 --states 1 --json",
    "interaction": "interaction h2.xyz --basis sto-3g --grid 0 --fragments 1 --json",
    "compare": "compare h2.xyz --basis sto-3g --grid 0 --aux coarse --json",
}


def find(path):
    """The object with this dotted name."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def public_names():
    exported = [
        f"{own}.{name}" for own in PACKAGES for name in importlib.import_module(own).__all__
    ]
    return sorted([*exported, *ALSO_RELEASED])


def parameters(function):
    """Each as its name, its kind, and its default if it has a plain one."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        is_plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return "" if value is inspect.Parameter.empty else repr(value) if is_plain else "..."

    return [f"{own.name} {own.kind.name.lower()} {default(own.default)}".strip() for own in found]


def describe(thing):
    """The parameters of a callable under "", and those of a class's own members by name."""
    described = {"": parameters(thing)}
    if thing is find("scf.Thresholds"):  # their names are promised, but they may be tuned
        described[""] = [line.rpartition(" ")[0] + " ..." for line in described[""]]
    if inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        ours = [own for own in thing.__mro__ if own.__module__.partition(".")[0] in PACKAGES]
        names = {name for own in ours for name in vars(own)} | {field.name for field in fields}
        for name in sorted(names):
            if not name.startswith("_") or name == "__call__":
                member = getattr(thing, name, None)
                described[name] = parameters(member) if inspect.isroutine(member) else []
    return described


def flags(command=None, name="lridft"):
    """For each command, the spellings of its options and whether they take a value."""
    command = command or typer.main.get_command(find("scf.cli.app"))
    options = [own for own in command.params if own.param_type_name == "option"]
    found = {name: sorted(flag + "=" * (not own.is_flag) for own in options for flag in own.opts)}
    for part, own in getattr(command, "commands", {}).items():
        found |= flags(own, f"{name} {part}")
    return found


def json_keys(line):
    """The keys that a command prints, with those of nested records after a dot."""

    def keys(data):
        if isinstance(data, list):
            return {key for item in data for key in keys(item)}
        items = data.items() if isinstance(data, dict) else ()
        return {f"{key}{dot}" for key, own in items for dot in ("", *(f".{k}" for k in keys(own)))}

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.73\n")
        Path("he.xyz").write_text('1\nLattice="3 0 0 0 3 0 0 0 3"\nHe 0 0 0\n')
        Path("al.xyz").write_text('1\nLattice="0 2.1 2.1 2.1 0 2.1 2.1 2.1 0"\nAl 0 0 0\n')
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert find("scf.cli.main")(line.split()) == 0
    return sorted(keys(json.loads(output.getvalue())))


if __name__ == "__main__":
    surface = {
        "names": {path: describe(find(path)) for path in public_names()},
        "flags": flags(),
        "json": {name: json_keys(line) for name, line in COMMANDS.items()},
    }
    print(json.dumps(surface, indent=1, ensure_ascii=False))
