import numpy as np
import pandas as pd

from msgee import describe

DATA = pd.DataFrame(
    [
        ("A", 1, 0, 3, "well", 50),
        ("A", 1, 3, 5, "ill", 50),
        ("A", 1, 5, None, "death", 50),
        ("A", 2, 0, 2, "well", 60),
        ("A", 2, 4, 6, "ill", 60),
        ("A", 2, 6, 8, "well", 60),
        ("B", 1, 1, 4, "well", 70),
        ("B", 1, 4, 8, "well", 70),
    ],
    columns=["site", "id", "start", "stop", "state", "age"],
)


def test_counts():
    found = describe(DATA, cluster="site", absorbing="death")
    assert (found.n_subjects, found.n_gaps, found.n_late_entries) == (3, 1, 1)
    assert found.cluster_sizes.to_dict() == {"A": 2, "B": 1}
    moves = found.transitions.stack()
    assert moves[moves > 0].to_dict() == {
        ("ill", "death"): 1,
        ("ill", "well"): 1,
        ("well", "ill"): 1,
    }
    assert found.person_time.to_dict() == {"ill": 4, "well": 14}
    assert "3 subjects in 2 clusters of 1 to 2" in str(found) and "0 errors" in str(found)


def test_every_fault_is_reported_at_once():
    data = DATA.astype({"age": float})
    data.loc[0, "stop"], data.loc[4, "stop"], data.loc[5, "state"] = 4, 3, "Well"
    data.loc[6, "age"], data.loc[7, "site"] = np.inf, None
    errors = describe(data, "state ~ age", cluster="site", state="ill").errors
    for cause in ("overlap", "is before", "letter case", "infinite", "'site' is missing"):
        assert sum(cause in error for error in errors) == 1


def test_a_state_column_of_another_name(oncology):
    assert describe(oncology, cluster="site", state="response").n_subjects == 520
    assert describe(oncology, "response").transitions.shape == (4, 4)


def test_the_plot_stacks_the_observed_states():
    (axis,) = describe(DATA, cluster="site", absorbing="death").plot().axes
    assert [text.get_text() for text in axis.get_legend().get_texts()] == ["death", "ill", "well"]
    # At time 5.5 one subject is in each state.
    for height, layer in enumerate(axis.collections):
        assert layer.get_paths()[0].contains_point((5.5, height + 0.5))
