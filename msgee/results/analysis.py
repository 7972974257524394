"""What a fit's results and curves share: the times, their labels and the question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import warn
from msgee.estimation.timeline import Domain, Timeline
from msgee.inference.covariance import Covariance
from msgee.options import TimeDomain
from msgee.report.plots import FEW_TIMES
from msgee.report.question import Question
from msgee.results.spans import Span
from msgee.results.sparseness import Support

TRIM = 0.1
_MOST_HELD = 1 / 3


@dataclass(frozen=True)
class CurveContext:
    timeline: Timeline
    times: Floats
    #: The times as the user typed them.
    labels: Floats
    named_times: bool
    question: Question
    support: Support
    #: The fit option `domain=`.
    own_domain: TimeDomain | None = None
    #: The warnings about estimates up to a time that the fit withheld, as its times are earlier.
    untold: Callable[[float], list[str]] | None = None
    #: The number at risk by time in some design rows, if that is not the number of living stays.
    at_risk: Callable[[Bools, Floats], Ints] | None = None

    @property
    def covariance(self) -> Covariance:
        return self.support.covariance

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.labels, name="time", copy=True)

    @property
    def discrete(self) -> bool:
        """Whether the times are the user's own, or a few scheduled visits."""
        return self.named_times or (self.timeline.visits and len(self.times) <= FEW_TIMES)

    def domain(self, domain: TimeDomain | None, trim: float) -> Domain:
        domain = self.own_domain if domain is None and trim == TRIM else domain
        return self.timeline.domain(self.times, domain, trim)

    @property
    def constants_domain(self) -> Domain:
        return self.timeline.of_constants(self.own_domain, TRIM)

    def warn_of_later_times(self, until: float) -> None:
        for message in self.untold(until) if self.untold else ():
            warn(message)

    def warn_of_schedules(self) -> None:
        if doubt := self.timeline.plan.doubt:
            warn(doubt)

    def span(self, domain: Domain, integrated: bool) -> Span:
        """The times that a statistic uses. Warns if a coarse grid hides most of what happens."""
        span, changes = (
            Span.of(self.timeline, self.times, domain, integrated),
            self.timeline.changes,
        )
        if span.integrated and not (span.complete or span.by_visit):
            edges = np.r_[span.times, span.stop]
            unseen = changes[~np.isin(changes, edges)]
            passed = np.histogram(unseen, edges)[0]
            if passed[k := passed.argmax()] > _MOST_HELD * len(changes):
                warn(
                    f"The estimate at time {edges[k]:.6g} is held until {edges[k + 1]:.6g}, while "
                    f"{passed[k] / len(changes):.0%} of all changes of state happen. An average "
                    "over time needs more fitted times: refit without times=."
                )
        return span

    def warn_of_weights(self, times: Floats) -> None:
        for message in self.support.sample.weights.doubts(times):
            warn(message)
