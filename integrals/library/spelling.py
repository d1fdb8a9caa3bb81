"""Names as people type them."""

import difflib
import re
from collections.abc import Iterable


def name_key(name: str) -> str:
    """What the spellings of a name share: lower case, without dashes, underscores or spaces."""
    return re.sub(r"[-_\s\u2010-\u2015\u2212]", "", name.lower())


def nearest_names(word: str, names: Iterable[str]) -> str:
    """The end of a message, `; did you mean a, b or c?`, or "" if no name is near `word`."""
    by_key: dict[str, str] = {}
    for name in names:
        by_key.setdefault(name_key(name), name)
    near = [by_key[key] for key in difflib.get_close_matches(name_key(word[:80]), by_key, n=3)]
    if not near:
        return ""
    choices = f"{', '.join(near[:-1])} or {near[-1]}" if len(near) > 1 else near[0]
    return f"; did you mean {choices}?"
