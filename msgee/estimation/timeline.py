"""Follow-up, the times to fit, and the stretch of time that each fitted time stands for."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from msgee.arrays import Floats, Ints
from msgee.data.histories import Histories
from msgee.errors import MsgeeError, is_integer, listing, show
from msgee.estimation.sample import Sample
from msgee.frame.times import merge_ties, requested_times, snap


@dataclass(frozen=True)
class Domain:
    """The fitted times that a band or test looks at, and those that an integral looks at."""

    start: float
    stop: float
    inside: Ints
    held: Ints
    lengths: Floats

    def times(self) -> Ints:
        """The positions of the times of a band or a supremum."""
        if len(self.inside) == 0:
            raise MsgeeError(
                f"No fitted time lies in the domain, {show(self.start)} to {show(self.stop)}. "
                "Pass another domain=, or fit with more times=."
            )
        return self.inside

    def steps(self) -> tuple[Ints, Floats]:
        """The positions of the times of an integral, and how long each holds."""
        lasting = self.lengths > 0
        if not lasting.any():
            # A domain of one instant: the average is the value there.
            return self.times(), np.ones(len(self.inside))
        return self.held[lasting], self.lengths[lasting]


@dataclass(frozen=True)
class Timeline:
    """`jumps` have somebody at risk on or after them; `end` closes follow-up.

    `horizon` is how far the estimates are known, which is for ever if every subject has died.
    """

    jumps: Floats
    changes: Floats
    end: float
    horizon: float
    visits: bool

    @classmethod
    def of(cls, histories: Histories, sample: Sample) -> Timeline:
        times, horizon = histories.jump_times, float(sample.stop.max())
        end = float(times[times <= horizon][-1])
        changes = histories.change_times
        return cls(
            times[times < horizon], changes[changes < horizon], end, horizon, histories.visits
        )

    def snap(self, times: Floats) -> Floats:
        return snap(times, np.r_[self.jumps, self.end])

    def locate(self, times: Any, option: str) -> Floats:
        """The user's times as the data hold them, within follow-up."""
        exact = self.snap(requested_times(times, option))
        if (outside := (exact < self.jumps[0]) | (exact > self.end)).any():
            raise MsgeeError(
                f"Time {listing(exact[outside], 4)} is outside follow-up, which runs from "
                f"{show(self.jumps[0])} to {show(self.end)}."
            )
        return exact

    def grid(self, times: Any) -> tuple[Floats, Floats]:
        """For the `times` option: the times to solve at, and their labels as typed."""
        if times is None:
            return self.jumps, self.jumps
        if is_integer(times) and times > 0:
            spread = np.linspace(0, len(self.jumps) - 1, min(times, len(self.jumps)))
            chosen = self.jumps[spread.round().astype(int) if times > 1 else [len(self.jumps) // 2]]
            return chosen, chosen
        if np.ndim(times) != 1 or len(times) == 0:
            raise MsgeeError(
                f"times must be None, a positive integer for a number of times, or a sequence "
                f"such as [30, 60], not {times!r}."
            )
        exact, first = np.unique(merge_ties(self.locate(times, "times")), return_index=True)
        return exact, requested_times(times, "times")[first]

    def domain(self, times: Floats, domain: Any, trim: Any) -> Domain:
        start, stop = self._limits(domain, trim)
        inside = np.flatnonzero((times >= start) & (times <= stop))
        # The fitted time before the domain counts if nothing jumps between it and the start.
        steps, before = inside, np.searchsorted(times, start, side="right") - 1
        if before >= 0 and not ((self.jumps > times[before]) & (self.jumps <= start)).any():
            steps = np.union1d([before], inside)
        # The last of all fitted times may stand for as long a stretch as another does. Beyond
        # that it says nothing of what follows the next jump.
        reach = stop
        if stop - times[-1] > np.diff(times).max(initial=0):
            reach = self.jumps[self.jumps > times[-1]].min(initial=stop)
        lengths = np.diff(np.r_[times[steps].clip(min=start), reach])
        return Domain(start, stop, inside, steps, lengths)

    def _limits(self, domain: Any, trim: Any) -> tuple[float, float]:
        if not (isinstance(trim, Real) and 0 <= float(trim) < 0.5):
            raise MsgeeError(f"trim must be at least 0 and less than 0.5, not {trim!r}.")
        if domain is not None:
            limits = self.snap(requested_times(domain, "domain"))
            if len(limits) != 2 or limits[0] > limits[1]:
                raise MsgeeError(f"domain must be a pair of times, earlier first, not {domain!r}.")
            if limits[0] > self.end or limits[1] < self.jumps[0]:
                self.locate(domain, "domain")
            limits = limits.clip(self.jumps[0], self.end)
        elif len(self.changes):
            limits = self.snap(np.quantile(self.changes, [trim, 1 - trim]))
        else:
            limits = np.array([self.jumps[0], self.end])
        return float(limits[0]), float(limits[1])
