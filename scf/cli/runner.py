"""What all commands do alike: take flags, claim files, read the input and report a failure."""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scf.cli.flags import SHARED, Flag
from scf.cli.outputs import Outputs
from scf.cli.processes import current_processes
from scf.cli.terminal import NOT_CONVERGED, complain
from scf.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from scf.inputs import Geometry
    from scf.result import Result
    from scf.tasks.job import Job


class Command(Outputs):
    """One call of a command, with the flags that were `given`.

    Attributes:
        options: those that are left for the task, by keyword.
        facts: gives the JSON of the last result, should the task fail.
    """

    def __init__(self, name: str, given: dict[str, Any]) -> None:
        super().__init__(name, given)
        self.processes, self.options = current_processes(), dict(given)
        self.file, self.frame = self.options.pop("file", ""), self.options.pop("frame", None)
        self.as_json = bool(self.options.pop("json", False))
        self.facts: Callable[[Result], dict[str, Any]] = lambda result: result.method()
        if "ghosts" in given:
            from scf.settings import atom_list

            self.options["ghosts"] = atom_list(given["ghosts"], "--ghosts")

    @functools.cached_property
    def source(self) -> Geometry | Result:
        """The one frame of the input. All ranks ask for it."""
        from scf.cli.frames import only_frame

        return self.processes.from_first(lambda: only_frame(self.file, self.options, self.frame))

    def job(self, source: Any = None) -> Job:
        """That of the input, or of another `source`. It takes its own out of `options`."""
        from scf.settings import Settings
        from scf.tasks.job import Job

        source, names = source or self.source, {*Settings.__dataclass_fields__, "restart"}
        own = {name: self.options.pop(name) for name in names & self.options.keys()}
        return Job.of(source, own, self.processes.comm)

    def join_constraints(self) -> None:
        """`--freeze` and `--constrain` become the task's `constraints`."""
        frozen = (f"freeze {atoms}" for atoms in self.options.pop("freeze", ()))
        self.options["constraints"] = [*frozen, *self.options.pop("constrain", ())]

    def live(self, callback: Callable[..., None]) -> Any:
        """A callback that prints, or None if its lines would spoil the JSON."""
        return None if self.as_json else callback

    def print_json(self, record: dict[str, Any]) -> None:
        """One line, if JSON is asked for."""
        if self.as_json:
            print(json.dumps(record), flush=True)

    def present(self, found: Any, show: Callable[[], None], **more: Any) -> None:
        """The summary of a task's outcome with `more` as JSON, or else the report."""
        self.print_json(found.summary() | more) if self.as_json else show()


def command(*shared: str, shares_work: bool = False, **own: Flag) -> Callable[..., Any]:
    """Make a command of a function. Its flags are these `shared` ones and its `own`.

    A `file` is an argument, and so is a flag whose placeholder ends in dots. The function is given
    a `Command`, and the flags that it names. With `shares_work` it runs under MPI.
    """
    flags = {name: Flag(*SHARED[name]) for name in shared} | own

    def decorate(function: Callable[..., int | None]) -> Callable[..., int]:
        @functools.wraps(function)
        def call(**values: Any) -> int:
            given = {name: value for name, value in values.items() if value is not None}
            if not shares_work and current_processes().size > 1:
                name = function.__name__
                raise InputError(f"lridft {name} runs in one process; start it without mpiexec")
            with Command(function.__name__, given) as run:
                return _status_of(function, run)

        leading = dict.fromkeys(name for name, flag in flags.items() if _is_argument(name, flag))
        parameters = [_parameter(name, flags[name]) for name in leading | flags]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return call

    return decorate


def _status_of(function: Callable[..., int | None], run: Command) -> int:
    _, *handled = inspect.signature(function).parameters
    try:
        status = function(run, *(run.options.pop(name, None) for name in handled)) or 0
    except ConvergenceError as error:
        if run.processes.is_first and run.as_json:
            run.print_json(run.facts(error.result) | {"converged": False, "error": str(error)})
        if run.processes.is_first:
            complain(error)
        return NOT_CONVERGED
    if not status:
        run.finish()
    return status


def _is_argument(name: str, flag: Flag) -> bool:
    return name == "file" or flag.placeholder.endswith("...")


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    look: dict[str, Any] = {"metavar": flag.placeholder or None, "help": flag.text}
    if _is_argument(name, flag):
        annotation: Any = Annotated[flag.kind, typer.Argument(**look)]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
    option = typer.Option(
        flag.spelling or "--" + name.replace("_", "-"), show_default=False, **look
    )
    annotation = Annotated[flag.kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
