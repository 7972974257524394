"""An estimate over time, with everything that its influence values allow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from msgee.errors import count
from msgee.inference import reference
from msgee.inference.multipliers import Multipliers
from msgee.report import plots
from msgee.report.tables import only_row
from msgee.results.areas import area_table
from msgee.results.bundle import Bundle

if TYPE_CHECKING:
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

    def __init__(self, bundle: Bundle, position: int = 0) -> None:
        self._bundle, self._k = bundle, position

    def __repr__(self) -> str:
        return f"<Curve {self.name!r} at {count(len(self._bundle.setting.labels), 'time')}>"

    @property
    def name(self) -> str:
        return self._bundle.names[self._k]

    @property
    def estimate(self) -> pd.Series:
        """The estimate by time."""
        return self._series(self._bundle.curves.moments.estimate)

    @property
    def bse(self) -> pd.Series:
        """Its standard error by time, on the same scale."""
        return self._series(self._bundle.curves.moments.se)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise limits: `lower` and `upper` by time."""
        bundle = self._bundle
        z = reference.pointwise_z(alpha)
        lower, upper = reference.limits(bundle.curves.moments[:, self._k], z, bundle.link)
        return pd.DataFrame({"lower": lower, "upper": upper}, index=bundle.setting.index)

    def conf_band(
        self,
        alpha: float = 0.05,
        *,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> pd.DataFrame:
        """A simultaneous band: `estimate`, `lower` and `upper` by time in the domain.

        `attrs` holds `critical_value`, `n_times` and `domain`.
        """
        window = self._bundle.setting.domain(domain, trim)
        return self._bundle.band(self._k, alpha, window, Multipliers.of(rng, n_boot))

    def test(
        self,
        null: float | str | None = None,
        kind: str = "ks",
        *,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> pd.Series:
        """Test the whole curve: `statistic`, `pvalue`, `n_times` and the `null` in words.

        `null` is a number or "constant". By default it is 0, or 1 for a ratio, or "constant" for
        a probability. `kind` is "ks", "l2" or "linear".
        """
        window, multipliers = self._bundle.setting.domain(domain, trim), Multipliers.of(rng, n_boot)
        return only_row(self._bundle.test([self._k], null, kind, window, multipliers))

    def average(self, alpha: float = 0.05, *, domain: Any = None, trim: float = 0.1) -> pd.Series:
        """The time average over the domain: `estimate`, `bse`, `lower`, `upper` and `pvalue`.

        Times at which the curve is NaN are skipped, and `n_times` counts the rest. A ratio is
        averaged on the log scale.
        """
        window = self._bundle.setting.domain(domain, trim)
        return only_row(self._bundle.average([self._k], alpha, window))

    def area(self, tau: Any, alpha: float = 0.05, *, start: Any = None) -> pd.Series:
        """The restricted mean time in the state, from `start` to `tau`.

        For a probability or a difference of two. Gives `estimate`, `bse`, `lower`, `upper` and
        `pvalue`. The integral is exact: jump times that were not fitted are solved for it. By
        default it starts with follow-up, or at time 0 if that is later.

        Where the model cannot give a margin, as under separation, the level's unadjusted
        proportion stands in. `share_unadjusted` is the share of time so filled.
        """
        return only_row(area_table(self._bundle, self._k, start, tau, alpha))

    def plot(
        self,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        exponentiate: bool = False,
        at_risk: bool = False,
        domain: Any = None,
        trim: float = 0.1,
        n_boot: int = 1000,
        rng: Any = 0,
    ) -> Figure:
        """Draw the curve with its band and pointwise limits, as `TSOPResults.plot` does."""
        style = plots.Style(alpha, exponentiate, at_risk, domain, trim, Multipliers.of(rng, n_boot))
        return plots.panels([plots.Panel(self._bundle, self._k, self.name)], ax, style)

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values[:, self._k], self._bundle.setting.index, name=self.name, copy=True)
