"""The names that plots and summaries show: the user's own where given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from msgee.errors import MsgeeError
from msgee.formula.levels import GroupName, level_label
from msgee.formula.readable import Part
from msgee.report.question import Question

_OTHER_UNITS = {f"{unit}{s}" for unit in ("hour", "week", "month", "year") for s in ("", "s")}


@dataclass(frozen=True)
class Wording:
    """`labels` renames coefficients, columns, levels and states. `unit` is that of time."""

    labels: Mapping[str, str]
    unit: str | None

    @classmethod
    def of(cls, labels: Any, time_unit: Any, in_days: bool) -> Wording:
        given = {} if labels is None else labels
        if not (isinstance(given, Mapping) and all(isinstance(v, str) for v in given.values())):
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
        names = {level_label(None, name): text for name, text in given.items()}
        return cls(names, time_unit or ("days" if in_days else None))

    def __call__(self, name: Any) -> str:
        text = level_label(None, name)
        return self.labels.get(text, text)

    def level(self, group: GroupName, alone: bool = True) -> str:
        """For "trt = 1". A bare number names a level only if its column is `alone` in the plot."""
        return str(self._renamed(group, alone))

    def bare(self, group: GroupName) -> str:
        """The level, where something else names its column."""
        return " and ".join(level for _, level in self._renamed(group, alone=True).pairs)

    def brief(self, group: GroupName, alone: bool) -> str:
        """A level that is a word can do without its column."""
        pairs = self._renamed(group, alone).pairs
        return " and ".join(level_label(c if _is_number(v) else None, v) for c, v in pairs)

    def versus(self, groups: list[GroupName]) -> str:
        """One level, or two as in "arm: Active vs Placebo"."""
        renamed = [self._renamed(group, alone=True) for group in groups]
        columns = {column for group in renamed for column, _ in group.pairs}
        if len(groups) > 1 and len(columns) == 1 and None not in columns:
            return f"{columns.pop()}: {' vs '.join(map(self.bare, groups))}"
        return " vs ".join(map(str, renamed))

    def _renamed(self, group: GroupName, alone: bool) -> GroupName:
        """The user's text for a level stands by itself, without the column."""
        if str(group) in self.labels:
            return GroupName.of(None, self(str(group)))

        def one(column: str | None, level: str) -> tuple[str | None, str]:
            if column is None or level_label(column, level) in self.labels:
                return None, self(level_label(column, level))
            if level in self.labels and (alone or not _is_number(level)):
                return None, self(level)
            return self(column), level

        return GroupName(tuple(one(*pair) for pair in group.pairs))

    def state(self, column: Any, state: Any) -> str:
        """A state that is a number could be taken for a level, so its key is "column = number"."""
        text = level_label(None, state)
        return self.labels.get(f"{column} = {text}", text if _is_number(text) else self(text))

    def coefficient(self, name: str, parts: list[Part]) -> str:
        """Such as "arm: Active vs Placebo"."""
        if name in self.labels:
            return self(name)

        def one(part: Part) -> str:
            levels = [
                self.labels.get(f"{part.name} = {v}", v if _is_number(v) else self(v))
                for v in part.levels
            ]
            return self(part.name) + f": {' vs '.join(levels)}" * bool(levels)

        text = " \N{MULTIPLICATION SIGN} ".join(map(one, parts))
        return self.labels.get(text, text)

    def question(self, question: Question) -> Question:
        state = question.shown_state
        if not _is_number(question.state):
            return replace(question, state=self(state))
        column = None if state == question.state else question.column
        group = GroupName.of(column, question.state)
        return replace(question, state=self.level(group, alone=False))

    @property
    def time(self) -> str:
        return f"Time ({self.unit})" if self.unit else "Time"

    @property
    def after_a_time(self) -> str:
        return f" {self.unit}" if self.unit else ""


def _is_number(text: str) -> bool:
    return text.lstrip("-").replace(".", "", 1).isdecimal() or text in ("True", "False")
