"""Choosing among the frames of a file, which are read as they are needed."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from scf.errors import InputError
from scf.exports.result_file import is_meant_as_result
from scf.inputs import Geometry
from scf.inputs.sources.files import frames_of
from scf.result import Result, load


class Frame(NamedTuple):
    """A geometry, with its number in the file counted from 1."""

    number: int
    source: Geometry | Result | InputError
    record: Any = None  # of a run that has finished this frame


def read_frames(file: str, options: dict[str, Any], chosen: str | int | None) -> Iterator[Frame]:
    """All frames, or those of a range such as `9-20`, or one, where -1 is the last."""
    if is_meant_as_result(file):
        if chosen is not None:
            raise InputError("--frame does not apply to a result file")
        yield Frame(1, load(file))
        return
    if not (
        match := re.fullmatch(
            r"(-?\d{1,18})|(\d{1,18})-(\d{0,18})", str(1 if chosen is None else chosen).strip()
        )
    ):
        raise InputError(f"--frame takes a number or a range such as 9-20, not {chosen!r}")
    first = int(match[1] or match[2])
    last = first if match[1] and chosen is not None else int(match[3]) if match[3] else None
    if last is not None and last < first:
        raise InputError(f"--frame {chosen} runs backwards")
    frames = (
        Frame(*pair) for pair in enumerate(frames_of(file, options.get("unit", "angstrom")), 1)
    )
    if first > 0:
        before = deque(islice(frames, first), 1)
        found = before[-1] if before[-1].number == first else None
    else:
        before = deque(frames, max(-first, 1))
        found = before[0] if len(before) == -first else None
    if not found:
        raise InputError(f"{file} has frames 1 to {before[-1].number}, and no frame {first}")
    yield found
    yield from islice(frames, last and last - first)


def only_frame(file: str, options: dict[str, Any], chosen: int | None) -> Geometry | Result:
    """The input of a command that takes just one."""
    frames = read_frames(file, options, chosen)
    source = next(frames).source
    if others := sum(1 for _ in frames):
        raise InputError(f"{file} has {1 + others} frames; choose one with --frame")
    if isinstance(source, InputError):
        raise source
    return source
