"""An estimate over time, with everything that its influence values allow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from msgee.arrays import Floats
from msgee.errors import count
from msgee.inference import reference
from msgee.inference.multipliers import Multipliers
from msgee.options import Names, Null, Seed, TestKind, Time, TimeDomain
from msgee.report import plots
from msgee.report.tables import only_row
from msgee.results.areas import area_table
from msgee.results.curve_set import NamedCurves
from msgee.results.traces import PlotOptions, trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Curve:
    """A coefficient, contrast, probability, or difference or ratio of probabilities, over time.

    Curves come from `TSOPResults.curve`, `get_prediction` and `margins`. Limits for a probability
    are formed on the link scale, and for a ratio on the log scale. `domain`, `trim`, `n_boot` and
    `rng` are as in `TSOPResults.test`.

    Examples
    --------
    >>> import msgee
    >>> res = msgee.tsop("exacerbation ~ trt + fev", msgee.datasets.load_rhdnase(), cluster="site")
    >>> round(res.curve("trt").test().statistic, 3)
    3.267
    """

    def __init__(self, curve_set: NamedCurves, position: int = 0) -> None:
        self._set, self._k = curve_set, position

    def __repr__(self) -> str:
        return f"<Curve {self.name!r} at {count(len(self._set.analysis.labels), 'time')}>"

    @property
    def name(self) -> str:
        return self._set.names[self._k]

    @property
    def estimate(self) -> pd.Series:
        """The estimate by time."""
        return self._series(self._set.curves.moments.estimate)

    @property
    def bse(self) -> pd.Series:
        """Its standard error by time, on the same scale."""
        return self._series(self._set.curves.moments.se)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise limits: `lower` and `upper` by time."""
        curve_set = self._set
        z = reference.pointwise_z(alpha)
        lower, upper = reference.limits(curve_set.curves.moments[:, self._k], z, curve_set.link)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=curve_set.analysis.index)

    def conf_band(
        self,
        alpha: float = 0.05,
        *,
        domain: TimeDomain | None = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """A simultaneous band: `estimate`, `lower` and `upper` by time in the domain.

        `attrs` holds `critical_value`, `n_times` and `domain`.
        """
        window = self._set.analysis.domain(domain, trim)
        return self._set.band(self._k, alpha, window, Multipliers.of(rng, n_boot))

    def test(
        self,
        null: Null | None = None,
        kind: TestKind = "ks",
        *,
        domain: TimeDomain | None = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Seed = 0,
    ) -> pd.Series:
        """Test the whole curve: `statistic`, `pvalue`, `n_times` and the `null` in words.

        `null` is a number or "constant". By default it is 0, or 1 for a ratio, or "constant" for
        a probability. `kind` is "ks", "l2" or "linear".
        """
        window, multipliers = self._set.analysis.domain(domain, trim), Multipliers.of(rng, n_boot)
        return only_row(self._set.test([self._k], null, kind, window, multipliers))

    def average(
        self, alpha: float = 0.05, *, domain: TimeDomain | None = None, trim: float = 0.1
    ) -> pd.Series:
        """The time average over the domain: `estimate`, `bse`, `lower`, `upper` and `pvalue`.

        Times at which the curve is NaN are skipped, and `n_times` counts the rest. A ratio is
        averaged on the log scale.
        """
        window = self._set.analysis.domain(domain, trim)
        return only_row(self._set.average([self._k], alpha, window))

    def area(self, tau: Time, alpha: float = 0.05, *, start: Time | None = None) -> pd.Series:
        """The restricted mean time in the state, from `start` to `tau`.

        For a probability or a difference of two; or, under the identity link, for a coefficient,
        whose area is the time in the state per unit of the covariate. Gives `estimate`, `bse`,
        `lower`, `upper` and `pvalue`. The integral is exact: jump times that were not fitted are
        solved for it. By default it starts with follow-up, or at time 0 if that is later.

        Where the model cannot give a margin, as under separation, the level's unadjusted
        proportion stands in. `share_unadjusted` is the share of time so filled. For a coefficient
        the least-squares estimate stands in, which is still adjusted.
        """
        return only_row(area_table(self._set, self._k, start, tau, alpha))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
        at_risk: bool = False,
        domain: TimeDomain | None = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Seed = 0,
        labels: Names | None = None,
        time_unit: str | None = None,
    ) -> Figure:
        """Draw the curve with its band and pointwise limits, as `TSOPResults.plot` does."""
        options = PlotOptions(
            alpha,
            exponentiate,
            at_risk,
            domain,
            trim,
            Multipliers.of(rng, n_boot),
            labels,
            time_unit,
        )
        return plots.panels([trace(self._set, self._k, options)], ax)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values[:, self._k], self._set.analysis.index, name=self.name, copy=True)
