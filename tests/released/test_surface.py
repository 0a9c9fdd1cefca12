"""Whatever a release offered to programs is still there."""

import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.test_docs import run_examples

RELEASES = sorted(Path(__file__).parent.glob("surface-*.json"))
assert RELEASES


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def takes_the_same_calls(old, new):
    if old is None:
        return True
    placed = [one for one in old if not one.startswith("*")]
    added = [one for one in new if one not in old]
    return (
        [one.strip("=") for one in new[: len(placed)]] == [one.strip("=") for one in placed]
        and all(one in new or f"{one}=" in new for one in old)
        and all(one.endswith("=") for one in added)
    )


def test_python_names_keep_their_members_and_parameters(released):
    now = surface.python_names()
    for name, members in released["python_names"].items():
        for member, old in members.items():
            assert member in now[name], (name, member)
            assert takes_the_same_calls(old, now[name][member]), (name, member)


@pytest.mark.parametrize("part", [surface.options, surface.json_keys], ids=lambda one: one.__name__)
def test_options_and_json_keys_stay(released, part):
    now = part()
    for name, old in released[part.__name__].items():
        assert not set(old) - set(now[name]), name


def test_the_examples_of_the_docs_still_run(released, tmp_path):
    """Those that the docs still show are run with the docs."""
    shown = [block for page in surface.examples() for block in page]
    gone = [page for page in released["examples"] if not all(block in shown for block in page)]
    run_examples([block for page in gone for block in page], tmp_path)
