"""Under MPI, the first rank alone runs the solver, and the others follow its calls of the model.

So the solver need not know of ranks, and rounding cannot send them different ways. Only the
model's own methods are announced: the solver must call nothing else that shares work.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

from integrals.machinery.ranks import Ranks
from scf.model import KohnSham

Value = TypeVar("Value")


def iterations_on_first(
    ranks: Ranks, model: KohnSham, solver: Callable[..., Iterator[Value]]
) -> Iterator[Value]:
    """The iterations of `solver(model)`, on every rank."""
    if ranks.size == 1:
        return solver(model)
    return _lead(ranks, model, solver) if ranks.rank == 0 else _follow(ranks, model)


class _Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]


class _AnnouncedModel:
    """Stands for the model, and has the other ranks make each call too."""

    def __init__(self, ranks: Ranks, model: KohnSham) -> None:
        self._ranks, self._model = ranks, model
        self.in_call = False

    def __call__(self, *arguments: Any) -> Any:
        return self._call("__call__", *arguments)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._model, name)
        return partial(self._call, name) if inspect.ismethod(member) else member

    def _call(self, method: str, *arguments: Any) -> Any:
        self.in_call = True
        self._ranks.agree(_Call(method, arguments))
        outcome = getattr(self._model, method)(*arguments)
        self.in_call = False
        return outcome


def _lead(ranks: Ranks, model: KohnSham, solver: Callable[..., Iterator[Value]]) -> Iterator[Value]:
    announced = _AnnouncedModel(ranks, model)
    try:
        for cycle in solver(cast(KohnSham, announced)):
            ranks.agree(cycle)
            yield cycle
    except Exception as error:
        if not announced.in_call:  # within one, the others are not listening
            ranks.agree(error)
        raise
    ranks.agree(None)


def _follow(ranks: Ranks, model: KohnSham) -> Iterator[Any]:
    message: Any
    while (message := ranks.agree(None)) is not None:
        if isinstance(message, Exception):
            raise message
        if isinstance(message, _Call):
            getattr(model, message.method)(*message.arguments)
        else:
            yield message
