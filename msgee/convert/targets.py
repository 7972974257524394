"""For rows of transitions: which targets are absorbing, and which mean censoring."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from msgee.arrays import Bools, Ints
from msgee.errors import MsgeeError, listing, warn
from msgee.frame.absent_labels import plainly_unused, refuse_misspelt
from msgee.frame.labels import (
    Labels,
    as_list,
    named_like_censoring,
    named_like_survival,
    reads_like_censoring,
    reads_like_death,
    reads_like_no_event,
)


def read_targets(
    labels: Labels,
    states: tuple[Ints, Ints],
    last: Bools,
    absorbing: object,
    censored: object,
    *,
    has_source: bool,
    has_status: bool,
) -> tuple[Bools, Bools]:
    """For each label: is it absorbing, and does it mean that no transition happened?

    `states` holds each sorted row's source and target, and `last` marks a subject's last row.
    """
    left, entered = states
    values, codes = labels.values, np.arange(len(labels.values))

    def flags(test: Callable[[object], bool]) -> Bools:
        return np.array([test(value) for value in values], dtype=bool)

    declared, named = (labels.spelling(as_list(option)) for option in (absorbing, censored))
    ending = flags(reads_like_death if absorbing is None else declared.__contains__)
    no_move = flags(reads_like_censoring if censored is None else named.__contains__)
    # The labels in which no row is, and which nothing explains so far.
    final = ~np.isin(codes, left) & ~ending & ~no_move
    if not has_source:
        final &= ~np.isin(codes, entered[~last])

    if censored is None and not no_move.any():
        _refuse_censoring_flag(labels, entered)
        zero = flags(lambda value: value in (0, "0")) & ~np.isin(codes, left) & ~ending
        if not (has_source or has_status):
            no_move = zero
            if not zero.any() and not ending[entered[last]].all():
                raise _cannot_tell(labels, entered)
        elif zero.any():
            raise _cannot_tell(labels, entered)
        elif not has_status:
            no_move = final & flags(reads_like_no_event)
            if no_move.any():
                warn(
                    f"The label {listing(values[no_move])} of {labels.name!r} is read as "
                    "censoring, since no row is in that state. Confirm it with censored=, or "
                    "pass censored=[] if it is a state."
                )
            elif final.any() and (left != entered)[last].all():
                warn(
                    f"No label of {labels.name!r} is known to mean censoring, so every history "
                    f"ends in a transition, and {listing(values[final])} only ends histories. If "
                    "one of those means that no transition happened, name it with censored=; if "
                    "none does, pass censored=[]."
                )
        final &= ~no_move

    deathly = flags(reads_like_death) & ~ending
    for label in labels.absent(declared):
        meant = deathly | (final & has_source)
        refuse_misspelt(label, "absorbing", labels, declared, list(values[meant]))
        if not plainly_unused(label, labels):
            warn(f"No row of {labels.name!r} has the absorbing label {listing([label])}.")
    for label in labels.absent(named):
        meant = ~ending & ~no_move & flags(_could_be_censoring)
        refuse_misspelt(label, "censored", labels, named, list(values[meant | final]))
    return ending, no_move


def _refuse_censoring_flag(labels: Labels, entered: Ints) -> None:
    """A name cannot say which way round a column is coded."""
    named = named_like_censoring(labels.name) or named_like_survival(labels.name)
    if named and any(value in (0, "0") for value in labels.values[np.unique(entered)]):
        raise MsgeeError(
            f"target={labels.name!r} reads like a censoring flag, and such columns are coded both "
            "ways. Name the codes for no event with censored=: censored=1 if 0 is the event, as "
            "in CDISC's CNSR, or censored=0 if 1 is."
        )


def _could_be_censoring(label: object) -> bool:
    return label in (0, "0") or reads_like_censoring(label) or reads_like_no_event(label)


def _cannot_tell(labels: Labels, entered: Ints) -> MsgeeError:
    return MsgeeError(
        f"Cannot tell which label of {labels.name!r} means that no transition happened. "
        f"Name it with censored=, or pass censored=[] if none does. The labels are "
        f"{listing(labels.values[np.unique(entered)], 20)}."
    )
