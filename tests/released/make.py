"""Store a release's answers: python -m tests.released.make OUTPUT RELEASE [CORRECTED]

RELEASE and CORRECTED are checkouts. An answer is RELEASE's unless CORRECTED departs from it.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def answers(checkout, released=None):
    sys.path.insert(0, checkout)
    import msgee

    from . import records, signatures

    assert Path(checkout).resolve() in Path(msgee.__file__).resolve().parents
    stored = released or {"signatures": signatures.surface(), "corrected": [], "results": {}}
    for analysis in records.ANALYSES:
        results = stored["results"].setdefault(analysis, {})
        for name, found in records.run(analysis).items():
            if released:
                if not (changes := list(records.departures(results[name], found))):
                    continue
                print(f"{analysis}: {name}", *changes[:6], sep="\n    ")
                stored["corrected"].append(f"{analysis}: {name}")
            results[name] = records.shortened(found)
    return stored


def lines(value, depth):
    """JSON with a line for each result, so that a change can be read."""
    if not depth or not isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"))
    entries = (f"{json.dumps(k)}:{lines(v, depth - 1)}" for k, v in value.items())
    return "{\n" + ",\n".join(entries) + "\n}"


if __name__ == "__main__":
    output, *checkouts = sys.argv[1:]
    stored = None
    for checkout in checkouts:
        with ProcessPoolExecutor(1) as fresh:  # a process can import only one msgee
            stored = fresh.submit(answers, checkout, stored).result()
    Path(output).write_text(lines(stored, 3) + "\n")
