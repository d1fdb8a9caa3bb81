"""How the ranks on one machine divide its cores and memory."""

from __future__ import annotations

from dataclasses import replace

from integrals.machinery.ranks import Ranks
from integrals.machinery.threads import chosen_thread_count, usable_cores
from scf.resources.memory import memory_limit
from scf.settings import Settings


def with_shares(settings: Settings, ranks: Ranks) -> Settings:
    """The settings with this rank's share wherever the user has set no limit. All ranks call it."""
    if ranks.size == 1:
        return settings
    cores = usable_cores()
    neighbours = ranks.on_this_machine(cores)
    rivals = sum(1 for theirs in neighbours if theirs & cores)  # a launcher may have bound them
    return replace(
        settings,
        threads=settings.threads or chosen_thread_count() or max(1, len(cores) // rivals),
        memory=settings.memory or memory_limit(None) / len(neighbours) / 1e9,
    )
