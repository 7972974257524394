"""A program written against a release goes on working, with the same names and numbers."""

import json
from pathlib import Path

import pytest

from .records import departures, run
from .signatures import breaks, surface

STORED = {p.stem: json.loads(p.read_text()) for p in sorted(Path(__file__).parent.glob("*.json"))}


@pytest.mark.parametrize("analysis", sorted({a for s in STORED.values() for a in s["results"]}))
def test_results_are_as_released(analysis):
    found = run(analysis)
    changes = [
        f"{release}, {name}: {change}"
        for release, stored in STORED.items()
        for name, old in stored["results"].get(analysis, {}).items()
        for change in departures(old, found.get(name, {}))
    ]
    assert not changes, "\n".join(changes[:30])


@pytest.mark.filterwarnings("ignore::msgee.MsgeeWarning")
def test_released_names_exist_and_released_calls_bind():
    assert STORED
    found = surface()
    for stored in STORED.values():
        assert not stored["signatures"].keys() - found.keys()
        changes = [
            f"{name}: {change}"
            for name, old in stored["signatures"].items()
            if old is not None
            for change in (["is no method"] if found[name] is None else breaks(old, found[name]))
        ]
        assert not changes, "\n".join(changes)
