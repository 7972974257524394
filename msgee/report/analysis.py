"""What a fit's results and curves share: the times, their labels and the estimand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from msgee.arrays import Bools, Floats, Ints
from msgee.errors import show, warn
from msgee.estimation.timeline import Domain, Timeline
from msgee.options import TimeDomain
from msgee.report.estimand import Estimand
from msgee.report.spans import Span
from msgee.report.sparseness import Support

TRIM = 0.1
LARGE_WEIGHT = 10
FEW_TIMES = 30
FEW_CLUSTERS = 100
_MOST_HELD = 1 / 3
_TOO_FEW_SIGNS = 5


@dataclass(frozen=True)
class Analysis:
    timeline: Timeline
    times: Floats
    #: The times as the user typed them.
    labels: Floats
    named_times: bool
    estimand: Estimand
    support: Support
    cov_type: str
    #: The fit option `domain=`.
    own_domain: TimeDomain | None = None
    #: The warnings about estimates up to a time that the fit withheld, as its times are earlier.
    untold: Callable[[float], list[str]] | None = None
    #: The number at risk by time in some design rows, if that is not the number of living stays.
    at_risk: Callable[[Bools, Floats], Ints] | None = None

    @property
    def small_sample(self) -> bool:
        return self.cov_type == "small_sample"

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

    @property
    def few_signs(self) -> str | None:
        """A message if flipping the clusters' signs can never give p <= 0.05."""
        n = self.support.n_clusters
        if not self.small_sample or n > _TOO_FEW_SIGNS:
            return None
        return (
            f"With {n} clusters the wild bootstrap's p-value cannot be below {2 ** (1 - n):g}, "
            "however large the effect."
        )

    def warn_of_few_signs(self) -> None:
        if self.few_signs:
            warn(self.few_signs)

    def largest_weights(self, times: Floats) -> Floats:
        """By time, the largest weight for censoring."""
        return self.support.sample.largest_weights(times)

    def warn_of_large_weights(self, times: Floats) -> None:
        weights = self.largest_weights(times)
        if (large := weights > LARGE_WEIGHT).any():
            warn(
                f"Weights for censoring are very large from time {show(times[large][0])}, up to "
                f"{weights.max():.0f}: a few subjects stand in for all who were censored, so "
                "estimates and intervals there are unreliable. Stop at an earlier time."
            )
