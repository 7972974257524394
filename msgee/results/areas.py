"""The restricted mean time in the state: the area under a probability, or a difference of two."""

from __future__ import annotations

import numpy as np
import pandas as pd

from msgee.arrays import Floats, Ints
from msgee.errors import MsgeeError, count, listing, show, warn
from msgee.estimation.timeline import Timeline
from msgee.frame.times import requested_times
from msgee.inference.curves import Curves, Integral
from msgee.options import Time
from msgee.results.curve_set import CurveSet, wald_table

_MOST_FILLED = 0.05


def area_table(
    curve_set: CurveSet, k: int, start: Time | None, tau: Time, alpha: float
) -> pd.DataFrame:
    analysis, name = curve_set.analysis, curve_set.names[k]
    _require_mean_time(curve_set)
    low, high = _limits(analysis.timeline, start, tau)
    jumps = analysis.timeline.jumps
    times = jumps[np.searchsorted(jumps, low, side="right") - 1 : np.searchsorted(jumps, high)]
    lengths = np.diff(np.r_[times.clip(min=low), high])
    curves = curve_set.curves.at(times)
    integral = curves.integral(np.arange(len(times)), lengths)
    gaps = np.flatnonzero(~integral.used[:, k])
    if len(gaps):
        integral = _fill(curves, integral, gaps, lengths[gaps], k, name)
    share = float(lengths[gaps].sum() / (high - low))
    if share > _MOST_FILLED:
        warn(
            f"The model cannot give {name} for {share:.0%} of the time from {low:.6g} to "
            f"{high:.6g}, so the area takes the unadjusted proportions there. The fit's "
            ".diagnostics gives the reasons."
        )
    analysis.warn_of_large_weights(times)
    curve_set.warn_if_sparse([k], times, "area")

    table = wald_table(integral.area.moments()[:1, k], [name], alpha)
    least = 0 if curve_set.kind == "probability" else low - high
    for side in ("lower", "upper"):
        table[side] = table[side].clip(least, high - low)
    table["n_times"] = len(times)
    table["null"] = f"the area under {name} from {low:.6g} to {high:.6g} is 0"
    table["share_unadjusted"] = share
    return table


def _limits(timeline: Timeline, start: Time | None, tau: Time) -> tuple[float, float]:
    first = float(timeline.jumps[0])
    span = f"follow-up, which runs from {show(first)} to {show(timeline.end)}"
    high = timeline.snap(requested_times(tau, "tau"))
    if pd.api.types.is_list_like(tau) or not first < high[0] <= timeline.horizon:
        raise MsgeeError(f"tau={tau!r} must be one time within {span}.")
    if start is None:
        # Visits before time 0 are for screening, and no part of a mean time.
        return 0.0 if first < 0 < high[0] else first, float(high[0])
    low = timeline.snap(requested_times(start, "start"))
    if pd.api.types.is_list_like(start) or not first <= low[0] < high[0]:
        raise MsgeeError(f"start={start!r} must be one time before tau={tau!r}, and within {span}.")
    return float(low[0]), float(high[0])


def _fill(
    curves: Curves, integral: Integral, gaps: Ints, lengths: Floats, k: int, name: str
) -> Integral:
    """Add the times at which a margin is NaN, with its level's unadjusted proportion."""
    if (unadjusted := curves.filled()) is not None:
        rest = unadjusted.integral(gaps, lengths)
        gaps = gaps[~rest.used[:, k]]
        if len(gaps) == 0:
            return integral + rest
    raise MsgeeError(
        f"{name} is missing (NaN) at {count(len(gaps), 'time')} before tau "
        f"({listing(curves.times[gaps], 4)}), so its area is unknown. Choose an earlier tau, "
        "a later start= or a simpler model; the fit's .diagnostics gives the reasons."
    )


def _require_mean_time(curve_set: CurveSet) -> None:
    if curve_set.kind not in ("probability", "difference"):
        raise MsgeeError(
            f"The area under a {curve_set.kind} is no mean time. Use area() on a probability "
            "from margins() or get_prediction(), or on a difference; or use average()."
        )
    if among := curve_set.analysis.estimand.among:
        raise MsgeeError(
            f"This fit is conditional on being {among}, and subjects leave by death or "
            "otherwise, so the area under its curve is no mean time in the state. Refit with "
            "absorbing=... and conditional=False, or use average()."
        )
