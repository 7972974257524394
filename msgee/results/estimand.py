"""Say in words what a fit estimates."""

from __future__ import annotations

from dataclasses import dataclass

from msgee.errors import MsgeeError

# For each link: an intercept, and any other coefficient.
_COEFFICIENTS = {
    "logit": ("Log odds", "Log odds ratio"),
    "log": ("Log probability", "Log probability ratio"),
    "identity": ("Probability", "Probability difference"),
}
_EXPONENTIATED = {
    "logit": ("Odds", "Odds ratio"),
    "log": ("Probability", "Probability ratio"),
    "cloglog": ("-log(1 - P)", "Ratio of -log(1 - P)"),
    "loglog": ("-1 / log(P)", "Ratio of -1 / log(P)"),
}


@dataclass(frozen=True)
class Estimand:
    state: str
    link: str
    #: "typical", "all" or "unclustered".
    population: str
    conditional: bool
    #: "alive" or "at risk" if anybody leaves the risk set other than by censoring.
    among: str | None
    absorbing_state: bool
    in_days: bool

    @property
    def probability(self) -> str:
        if not self.conditional:
            return f"P({self.state}), all subjects"
        return f"P({self.state} | {self.among})" if self.among else f"P({self.state})"

    @property
    def time(self) -> str:
        return "Time (days)" if self.in_days else "Time"

    @property
    def counted(self) -> str:
        """What the risk set holds."""
        return "at risk" if self.conditional else "observed or dead"

    @property
    def sentence(self) -> str:
        if self.conditional:
            event = f"being in the state {self.state} at each time"
            event += f", among those {self.among or 'at risk'} then"
        elif self.absorbing_state:
            event = f"being in the state {self.state} by each time (its cumulative incidence)"
            event += ", among all subjects"
        else:
            event = f"being alive and in the state {self.state} at each time, among all subjects"
        whom = {
            "typical": "for a typical cluster member (each cluster counts equally)",
            "all": "for all cluster members (each subject counts equally)",
            "unclustered": "with subjects taken as independent (Fine, Yan and Kosorok 2004)",
        }
        return f"The probability of {event}, {whom[self.population]}."

    def scale(self, name: str, exponentiate: bool) -> str:
        """What the coefficient of this name is."""
        if not exponentiate:
            other = f"Coefficient ({self.link} link)"
            return _COEFFICIENTS.get(self.link, (other, other))[name != "Intercept"]
        if self.link not in _EXPONENTIATED:
            raise MsgeeError(
                f"exponentiate=True has no meaning for the {self.link} link. It applies to the "
                f"links {', '.join(_EXPONENTIATED)}."
            )
        return _EXPONENTIATED[self.link][name != "Intercept"]
