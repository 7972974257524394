"""The names that plots and summaries show: the user's own where given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msgee.errors import MsgeeError
from msgee.formula.levels import level_label


@dataclass(frozen=True)
class Wording:
    """`labels` renames coefficients, columns, levels and states. `unit` is that of time."""

    labels: Mapping[Any, str]
    unit: str | None

    @classmethod
    def of(cls, labels: Any, time_unit: Any, in_days: bool) -> Wording:
        if not (labels is None or isinstance(labels, Mapping)):
            raise MsgeeError(
                f"labels must map names to text, such as {{'trt': 'Treatment'}}, not {labels!r}."
            )
        if not (time_unit is None or isinstance(time_unit, str)):
            raise MsgeeError(f"time_unit must be text, such as 'days', not {time_unit!r}.")
        if in_days and time_unit is not None and time_unit.casefold() in _OTHER_UNITS:
            raise MsgeeError(
                f"time_unit only names the unit, and these times are durations read as days, not "
                f"{time_unit}. Convert the times themselves."
            )
        return cls(labels or {}, time_unit or ("days" if in_days else None))

    def __call__(self, name: Any) -> str:
        return str(self.labels.get(name, level_label(None, name)))

    def level(self, covariate: str | None, level: Any) -> str:
        """A level that has a label of its own needs no column's name before it."""
        if (whole := level_label(covariate, level)) in self.labels:
            return self(whole)
        if covariate is None or level in self.labels:
            return self(level)
        return level_label(self(covariate), level)

    @property
    def time(self) -> str:
        return f"Time ({self.unit})" if self.unit else "Time"


_OTHER_UNITS = {f"{unit}{s}" for unit in ("hour", "week", "month", "year") for s in ("", "s")}
