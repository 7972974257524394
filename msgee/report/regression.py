"""A fitted regression, with the warnings that it gives and the notes under its summary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from msgee.arrays import Floats
from msgee.data.histories import Histories
from msgee.errors import count, listing, warn
from msgee.estimation.solution import Status
from msgee.estimation.timeline import Domain
from msgee.inference.fit import Fit
from msgee.options import Column, Label
from msgee.report.analysis import Analysis

MOST_ROWS = 12
_FEW_CLUSTERS = 100
_FEW_SUBJECTS = 10
_MOST_CUT = 0.1


@dataclass(frozen=True)
class Regression:
    """What a model hands to its results."""

    formula: str
    variance: str
    absorbing: list[Label]
    censoring: list[Column]
    histories: Histories
    fit: Fit
    analysis: Analysis

    def warn(self) -> None:
        """Warn only where it matters: inside the default domain, or at times named by the user."""
        fit, analysis = self.fit, self.analysis
        text, lost = self._cut_short()
        if lost > _MOST_CUT:
            warn(f"{text} To use it, merge that level with another.")
        default = analysis.domain(None, 0.1)
        watched = np.arange(len(fit.times)) if analysis.named_times else default.inside
        analysis.warn_of_large_weights(fit.times[watched])
        sparse = watched[fit.status[watched] != Status.OK]
        if len(sparse):
            reasons = ", ".join(Status(code).words for code in np.unique(fit.status[sparse]))
            where = "requested" if analysis.named_times else "in the band domain"
            warn(
                f"Some coefficients are NaN at {len(sparse):,} of the "
                f"{count(len(watched), 'time')} {where} ({listing(analysis.labels[sparse], 4)}), "
                f"which have too little information: {reasons}. Bands and tests skip them; see "
                ".diagnostics."
            )
        elif doubt := analysis.support.one_cluster(fit.times[watched]):
            warn(doubt)

    def notes(self, shown: Floats, domain: Domain) -> list[str]:
        """`shown` are the times in the summary's tables."""
        notes = [*self._on_the_data(shown, domain), *self._on_the_support(shown, domain)]
        return [note for note in [*notes, self._on_the_covariance()] if note]

    def _on_the_data(self, shown: Floats, domain: Domain) -> list[str | None]:
        histories, analysis = self.histories, self.analysis
        notes = [histories.exclusions]
        if histories.visits:
            notes.append(
                "The state seen at a visit is carried forward to the subject's next visit."
            )
            if 0 < len(domain.inside) < len(analysis.times) <= MOST_ROWS:
                unseen = listing(np.delete(analysis.labels, domain.inside), MOST_ROWS)
                notes.append(f"The tests leave out time {unseen}; domain= can take every visit in.")
        if histories.in_days:
            notes.append("The times were durations (timedelta), and are read as days.")
        if not histories.conditional:
            strata = self.censoring
            notes.append(
                "The dead stay counted. The censored are weighted for by a Kaplan-Meier estimate"
                + (f" within {listing(strata)}" if strata else " for all subjects together")
                + f"; the largest weight above is {analysis.largest_weights(shown).max():.1f}."
            )
        return notes

    def _on_the_support(self, shown: Floats, domain: Domain) -> list[str | None]:
        fit = self.fit
        notes = [self._cut_short()[0], self.analysis.support.one_cluster(shown)]
        if sparse := int((fit.status != Status.OK).sum()):
            notes.append(
                f"At {sparse:,} of {count(len(fit.times), 'fitted time')} some coefficient has too "
                "little information and is nan; see .diagnostics."
            )
        at_risk, in_state, _ = fit.counts[domain.inside].T
        fewer = np.minimum(in_state, at_risk - in_state)
        if thin := int(((fewer > 0) & (fewer < _FEW_SUBJECTS)).sum()):
            notes.append(
                f"At {count(thin, 'time')} in the domain fewer than {_FEW_SUBJECTS} subjects are "
                "in the state, or out of it. Bands are then too narrow and tests reject too often, "
                "with either covariance; a narrower domain= avoids those times."
            )
        return notes

    def _on_the_covariance(self) -> str | None:
        if self.fit.options.jackknife:
            return (
                "The jackknife with Student's t is not the paper's method; it rests on simulation."
            )
        if (n := self.fit.sample.n_clusters) < _FEW_CLUSTERS:
            return (
                f"With {n} clusters these limits can be too narrow: "
                'cov_type="jackknife" is recommended.'
            )
        return None

    def _cut_short(self) -> tuple[str | None, float]:
        """If one stratum's follow-up ends the analysis: the words, and the share that is lost."""
        histories, censoring = self.histories, self.fit.sample.censoring
        stays, changes = histories.stays, histories.change_times
        if censoring is None or not (later := ~stays.dead & (stays.stop > censoring.end)).any():
            return None, 0
        first = int(np.argmin([curve.end for curve in censoring.strata]))
        size, n = (len(np.unique(stays.subject[v])) for v in (stays.stratum == first, later))
        text = (
            f"Estimation ends at time {censoring.end:.6g}, when a level of censoring= "
            f"({listing(self.censoring)}) with {count(size, 'subject')} loses its last. Follow-up "
            f"goes on for {count(n, 'other subject')}, up to {stays.stop[later].max():.6g}."
        )
        lost_changes = (changes > censoring.end).sum() / max(len(changes), 1)
        return text, max(n / histories.cluster_sizes.sum(), lost_changes)
