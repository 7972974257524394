"""Events that take no time, after which follow-up goes on."""

import pandas as pd

import msgee

AMONG_ALL = {"state": "well", "absorbing": "death", "conditional": False}


def test_they_are_not_taken_for_an_absorbing_state():
    """The last subject's follow-up happens to end at a recurrence."""
    rows = [(0, 2, "well"), (2, 2, "recurrence"), (2, 5, "well")]
    histories = [(k, *row) for k in range(6) for row in rows][:-1]
    data = pd.DataFrame(histories, columns=["id", "start", "stop", "state"])
    assert msgee.describe(data, **AMONG_ALL).warnings == []
    ended = data.query("stop < 5 or id == 0")
    assert "looks absorbing" in msgee.describe(ended, **AMONG_ALL).warnings[0]
