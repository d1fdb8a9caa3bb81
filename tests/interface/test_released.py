"""Programs written against a release keep working. `released.json` is what has been released."""

import json
from pathlib import Path

import pytest

from tests.interface import surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text(encoding="utf-8"))


def assert_accepts_the_same_calls(now, before):
    positional = [own for own in before if own.split()[1].startswith("positional")]
    assert now[: len(positional)] == positional
    once_required = {" ".join(parameter.split()[:2]) for parameter in now}  # may gain a default
    assert set(before) <= set(now) | once_required
    added = [own.split() for own in now if own not in before]
    assert all(len(own) > 2 or own[1].startswith("var") for own in added)  # none is required


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_name_keeps_its_members_and_their_parameters(path):
    assert path in surface.public_names()
    now = surface.describe(surface.find(path))
    for member, before in RELEASED["names"][path].items():
        assert_accepts_the_same_calls(now[member], before)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    assert set(RELEASED["flags"][command]) <= set(surface.flags()[command])


@pytest.mark.parametrize("command", RELEASED["json"])
def test_a_command_keeps_its_json_keys(command):
    assert set(RELEASED["json"][command]) <= set(surface.json_keys(surface.COMMANDS[command]))
