"""Formulas, with patsy as the check on design matrices."""

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from msgee import TSOP, tsop
from tests import oracle
from tests.trials import OPTIONS, assert_same, fit, trial

DATA = trial(n_sites=25)
PEOPLE = DATA.drop_duplicates("id")


@pytest.mark.parametrize(
    "right",
    [
        "trt * stage",
        "0 + stage + age",
        "C(stage, Treatment('II')) + np.log(age)",
        "C(stage, Treatment(reference='III'))",
        "C(stage, Treatment(1))",
        "C(dose, Treatment(2.0))",
        "C(stage, levels=['III', 'I', 'II'])",
        "C(stage, Sum)",
        "C(stage, Sum('I'))",
        "0 + C(stage, Sum)",
        "0 + C(stage, Helmert)",
        "0 + C(stage, Diff)",
        "0 + C(stage, Poly)",
        "C(stage, Sum):age",
        "scale(age, center=False)",
        "C(stage, Helmert)",
        "C(stage, Diff)",
        "C(stage, Poly)",
        "center(age) + I(center(age) ** 2)",
        "standardize(age)",
        "scale(age)",
        "bs(age, df=4)",
        "bs(age, knots=[60], degree=2)",
        "cr(age, df=3, constraints='center')",
        "(trt + dose + age) ** 2",
        "stage / dose",
        "I(1 * (age > 60) + 1 * (trt == 1))",
        "Q('age') + I(age > 60)",
    ],
)
def test_patsy_s_spellings_give_patsy_s_values(right):
    learnt = patsy.dmatrix(right, PEOPLE).design_info
    rows = oracle.risk_set(DATA, 4, oracle.site_weights(DATA))
    (x,) = patsy.build_design_matrices([learnt], rows)
    root = np.sqrt(rows["w"].to_numpy())
    expected = np.linalg.lstsq(x * root[:, None], rows["y"] * root, rcond=None)[0]
    res = fit(DATA, f"state ~ {right}", link="identity", variance="constant", times=[4])
    # patsy puts factors first, and formulaic keeps the order written.
    assert_allclose(np.sort(res.params.loc[4]), np.sort(expected), rtol=1e-7)
    assert_allclose(res.predict(rows).loc[4], x @ expected, atol=1e-8)


def test_the_caller_s_variables_and_functions():
    def decades(years):
        return years / 10

    cutoff, weight = 60, DATA["dose"].to_numpy() * 2  # noqa: F841 (the formula uses them)
    formula = "state ~ decades(age) + I(age > cutoff) + weight"
    made = DATA.assign(a=DATA["age"] / 10, b=DATA["age"] > 60, c=DATA["dose"] * 2)
    expected = fit(made, "state ~ a + b + c")
    assert_same(tsop(formula, DATA, **OPTIONS), expected)
    model = TSOP.from_formula(formula, DATA, cluster="site", state="response", absorbing="death")
    assert_same(model.fit(), expected)


def test_a_dot_leaves_out_the_columns_with_a_role():
    assert_same(fit(DATA, "state ~ ."), fit(DATA, "state ~ trt + age + stage + dose"))
    assert_same(fit(DATA, "state ~ . - stage - dose"), fit(DATA))


def test_a_column_that_is_taken_out_plays_no_part():
    data = DATA.assign(**{"seen on": np.datetime64("2020-01-01")}, dose=np.nan)
    assert_same(fit(data, "state ~ . - `stage` - dose - Q('seen on')"), fit(DATA))


def test_centres_are_learnt_from_distinct_rows():
    centred = DATA.assign(age=DATA["age"] - PEOPLE["age"].mean())
    assert_same(fit(DATA, "state ~ trt + center(age)"), fit(centred))
