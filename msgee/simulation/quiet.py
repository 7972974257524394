"""Silence `MsgeeWarning` in one thread and leave the others alone.

`warnings.catch_warnings` swaps the whole process's filters, so threads that overlap in it restore
each other's and leave a filter behind for good.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from msgee.errors import MsgeeWarning

_lock = threading.Lock()
_quiet_threads: list[int | None] = []


class _InQuietThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, MsgeeWarning) and threading.get_ident() in _quiet_threads


class _Silenced(Warning, metaclass=_InQuietThread):
    """A filter's category. It matches nothing outside `quietly`, so it is harmless if it leaks."""


_FILTER = ("ignore", None, _Silenced, None, 0)


@contextmanager
def quietly(this_thread: bool = True) -> Iterator[None]:
    """With False, only keep the filter in place for threads that are about to start.

    pandas swaps the filters too, and could otherwise restore a list from before it was added.
    """
    thread = threading.get_ident() if this_thread else None
    with _lock:
        _quiet_threads.append(thread)
        # Not `simplefilter`, which takes a filter out for a moment to move it to the front.
        if (filters := _filters())[:1] != [_FILTER]:
            filters.insert(0, _FILTER)
    try:
        yield
    finally:
        with _lock:
            _quiet_threads.remove(thread)
            filters = _filters()
            while not _quiet_threads and _FILTER in filters:
                filters.remove(_FILTER)


def _filters() -> list[object]:
    return cast(list[object], warnings.filters)
