import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from msgee import compare, describe
from tests.benchmarks import workloads
from tests.trials import assert_refused, fit, trial

DATA = trial(n_sites=15)


def height(line, t):
    x, y = line.get_data()
    return y[np.searchsorted(x, t, side="right") - 1]


@pytest.mark.parametrize("exponentiate", [False, True])
def test_the_plot_draws_the_tables(rhdnase_fit, exponentiate):
    res, scale = rhdnase_fit, np.exp if exponentiate else np.asarray
    (axis,) = res.plot("trt", exponentiate=exponentiate).axes
    drawn = [height(line, 84.5) for line in axis.lines[:3]]
    assert_allclose(drawn, scale([res.params.loc[84, "trt"], *res.conf_int()["trt"].loc[84]]))
    band, outline = (
        scale(res.conf_band("trt")[["lower", "upper"]]),
        axis.collections[0].get_paths()[0],
    )
    assert_allclose(np.unique(outline.vertices[:, 1]), np.unique(band))
    assert axis.get_title("right") == f"KS p = {res.test().loc['trt', 'pvalue']:.3f}"
    assert axis.get_yscale() == ("log" if exponentiate else "linear")
    assert axis.get_ylabel().startswith("Odds ratio" if exponentiate else "Log odds ratio")


def test_numbers_at_risk(rhdnase, rhdnase_fit):
    figure = rhdnase_fit.plot("trt", at_risk=True)
    figure.canvas.draw()
    (row,) = figure.axes[0].child_axes
    shown = {label.get_position()[0]: label.get_text() for label in row.get_xticklabels()}
    assert shown[100] == str(len(rhdnase.query("start <= 100 < stop")))


def test_the_caller_s_axes(rhdnase_fit):
    figure, axes = plt.subplots(2)
    assert rhdnase_fit.plot(["trt", "fev"], ax=axes) is figure
    assert [axis.get_title("left") for axis in axes] == ["trt", "fev"]
    assert_refused(["3 panels"], rhdnase_fit.plot, ax=axes)


def test_a_dollar_sign_is_no_mathematics():
    label = r"$\nocommand$"
    data = DATA.replace({"state": {"response": label}, "stage": {"II": label}})
    res = fit(data, "state ~ C(stage, Treatment('I'))", state=label)
    for figure in (
        res.plot(at_risk=True),
        res.margins("stage").plot(),
        compare({label: res}).plot(),
        describe(data).plot(),
    ):
        figure.savefig(io.BytesIO(), format="svg")  # As mathematics the label would not parse.
        assert any(label in text.get_text() for text in figure.findobj(Text))


def test_compared_panels_share_their_axes():
    fits = {"A": fit(DATA), "B": fit(DATA, cluster=None)}
    a, b = compare(fits).plot("trt").axes
    assert (a.get_xlim(), a.get_ylim()) == (b.get_xlim(), b.get_ylim())
    assert [axis.get_title("left") for axis in (a, b)] == ["A\ntrt", "B\ntrt"]


def test_many_steps_are_thinned_without_losing_an_extreme():
    res = fit(workloads.trial(20, 6000), "state ~ trt")
    band = res.conf_band("trt", n_boot=50)
    (axis,) = res.plot("trt", n_boot=50).axes
    drawn, outline = axis.lines[0].get_ydata(), axis.collections[0].get_paths()[0].vertices[:, 1]
    assert len(drawn) < 5000 < len(band)
    assert_allclose([drawn.min(), drawn.max()], band["estimate"].agg(["min", "max"]))
    assert_allclose([outline.min(), outline.max()], [band["lower"].min(), band["upper"].max()])


def test_every_scheduled_visit_is_marked():
    seen = (DATA[(DATA["start"] <= t) & (DATA["stop"] > t)].assign(time=t) for t in (3, 9, 15))
    res = fit(pd.concat(seen).drop(columns=["start", "stop"]), absorbing=None)
    (marks,) = [line for line in res.plot("trt").axes[0].lines if line.get_marker() == "o"]
    assert_allclose(marks.get_xydata(), res.params["trt"].reset_index())
    assert "The tests leave out time 3;" in res.summary().as_text()
