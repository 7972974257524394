"""The file that lets a study resume. Users keep these, so every version must stay readable.

Version 1 is JSON Lines in UTF-8. The first line is {"format": "msgee-study", "version": 1,
"settings": {...}}, and each further line is {"dataset": number, "analyses": {name: record}}.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from msgee.errors import MsgeeError, listing
from msgee.simulation.study import FitRecord

FORMAT, VERSION = "msgee-study", 1


class Checkpoint:
    """Finished data sets by number. With no path they are kept in memory only."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.finished: dict[int, dict[str, FitRecord]] = {}
        self._path = None if path is None else Path(path)
        if self._path is None:
            return
        if self._path.exists() and self._path.stat().st_size:
            self._resume(self._path, json.loads(json.dumps(settings)))
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._append({"format": FORMAT, "version": VERSION, "settings": settings})

    def add(self, number: int, analyses: dict[str, FitRecord]) -> None:
        self.finished[number] = analyses
        self._append({"dataset": number, "analyses": analyses})

    def _append(self, line: dict[str, Any]) -> None:
        if self._path is not None:
            with self._path.open("ab") as file:
                file.write(json.dumps(line).encode() + b"\n")

    def _resume(self, path: Path, settings: dict[str, Any]) -> None:
        content = path.read_bytes()
        *lines, torn = content.split(b"\n")
        try:
            header = json.loads(lines[0])
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] > VERSION:
                raise MsgeeError(f"{path} was written by a later msgee. Upgrade to read it.")
            self.finished = {r["dataset"]: r["analyses"] for r in map(json.loads, lines[1:])}
        except (IndexError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise MsgeeError(
                f"{path} is not a study checkpoint, or is damaged. It was left as it is; name "
                "another file."
            ) from error
        if changed := [
            key for key, value in header["settings"].items() if settings.get(key) != value
        ]:
            raise MsgeeError(
                f"{path} belongs to a different study (it differs in {listing(changed)}). "
                "Name another file, or delete this one to start again."
            )
        if torn:  # The process died while writing its last line.
            os.truncate(path, len(content) - len(torn))
