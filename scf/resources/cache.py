"""The cache that the options and the environment name."""

from __future__ import annotations

import os

from lri.cache import DEFAULT_SIZE, Cache
from scf.settings import parse_size


def open_cache(folder: str | os.PathLike[str] | None) -> Cache:
    """The cache in `folder` or `LRIDFT_CACHE`, as large as `LRIDFT_CACHE_SIZE` allows."""
    size = os.environ.get("LRIDFT_CACHE_SIZE")
    max_bytes = parse_size(size) if size else DEFAULT_SIZE
    return Cache(folder or os.environ.get("LRIDFT_CACHE") or None, max_bytes)
