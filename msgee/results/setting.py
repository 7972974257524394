"""What a fit's results and curves share: the times, their labels and the estimand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from msgee.arrays import Floats
from msgee.errors import count, listing, show, warn
from msgee.estimation.solution import Status
from msgee.estimation.timeline import Domain, Timeline
from msgee.inference.fit import Fit, FitOptions
from msgee.report.estimand import Estimand
from msgee.report.spans import Span
from msgee.report.sparseness import Support

LARGE_WEIGHT = 10
_MOST_HELD = 1 / 3


@dataclass(frozen=True)
class Setting:
    fit: Fit
    #: The options as the user gave them; those of `fit` name the engine that ran.
    requested: FitOptions
    timeline: Timeline
    labels: Floats
    estimand: Estimand
    support: Support

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.labels, name="time", copy=True)

    @property
    def named_times(self) -> bool:
        return np.ndim(self.fit.options.times) > 0

    def domain(self, domain: Any, trim: float) -> Domain:
        return self.timeline.domain(self.fit.times, domain, trim)

    def span(self, domain: Domain, integrated: bool) -> Span:
        """The times that a statistic uses. Warns if a coarse grid hides most of what happens."""
        span, changes = (
            Span.of(self.timeline, self.fit.times, domain, integrated),
            self.timeline.changes,
        )
        if span.integrated and not span.complete:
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

    def largest_weights(self, times: Floats) -> Floats:
        """By time, the largest weight for censoring."""
        censoring = self.fit.sample.censoring
        return np.ones(len(times)) if censoring is None else censoring.weights(times).max(axis=0)

    def warn_of_large_weights(self, times: Floats) -> None:
        weights = self.largest_weights(times)
        if (large := weights > LARGE_WEIGHT).any():
            warn(
                f"Weights for censoring are very large from time {show(times[large][0])}, up to "
                f"{weights.max():.0f}: a few subjects stand in for all who were censored, so "
                "estimates and intervals there are unreliable. Stop at an earlier time."
            )

    def warn_of_sparse_times(self) -> None:
        """Warn only where it matters: inside the default domain, or at times named by the user."""
        fit, default = self.fit, self.domain(None, 0.1)
        watched = np.arange(len(fit.times)) if self.named_times else default.inside
        self.warn_of_large_weights(fit.times[watched])
        sparse = watched[fit.status[watched] != Status.OK]
        if len(sparse):
            reasons = ", ".join(Status(code).words for code in np.unique(fit.status[sparse]))
            where = "requested" if self.named_times else "in the band domain"
            warn(
                f"Some coefficients are NaN at {len(sparse):,} of the "
                f"{count(len(watched), 'time')} {where} ({listing(self.labels[sparse], 4)}), "
                f"which have too little information: {reasons}. Bands and tests skip them; see "
                ".diagnostics."
            )
        elif doubt := self.support.one_cluster(fit.times[watched]):
            warn(doubt)
