"""`lridft cache info` and `lridft cache clear`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from scf.cli.terminal import say
from scf.errors import InputError

if TYPE_CHECKING:
    from lri.cache import Cache, Entry

app = typer.Typer(help="Show or empty the cache of integral tensors.", rich_markup_mode=None)

Folder = Annotated[
    str | None, typer.Option("--cache", metavar="DIR", help="[default: LRIDFT_CACHE]")
]


@app.command()
def info(folder: Folder = None) -> None:
    """List what the cache holds."""
    cache = _open(folder)
    entries = cache.entries()
    say(f"{cache.folder}: {_amount(entries)}")
    for kind in sorted({entry.kind for entry in entries}):
        say(f"  {kind:<20}{_amount([entry for entry in entries if entry.kind == kind])}")


@app.command()
def clear(folder: Folder = None) -> None:
    """Remove the cache's files, and no others."""
    cache = _open(folder)
    say(f"{cache.folder}: removed {_amount(cache.clear())}")


def _open(folder: str | None) -> Cache:
    from scf.resources import open_cache

    cache = open_cache(folder)
    if cache.folder is None:
        raise InputError("no cache is named; give --cache DIR or set LRIDFT_CACHE")
    if cache.folder.exists() and not cache.folder.is_dir():
        raise InputError(f"the cache {cache.folder} is not a folder")
    return cache


def _amount(entries: list[Entry]) -> str:
    return f"{len(entries)} files, {sum(entry.size for entry in entries) / 1e6:.1f} MB"
