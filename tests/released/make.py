"""Store a release's answers, or correct some that are stored.

    python -m tests.released.make OUTPUT RELEASE [CORRECTED]
    python -m tests.released.make --correct FILE CORRECTED ANALYSIS...

RELEASE and CORRECTED are checkouts. An answer is RELEASE's unless CORRECTED departs from it.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def use(checkout):
    sys.path.insert(0, checkout)
    import msgee

    assert Path(checkout).resolve() in Path(msgee.__file__).resolve().parents


def answers(checkout):
    use(checkout)
    from . import records, signatures

    results = {
        analysis: {name: records.shortened(found) for name, found in records.run(analysis).items()}
        for analysis in records.supported()
    }
    return {"signatures": signatures.surface(), "corrected": [], "results": results}


def corrected(checkout, stored, analyses):
    use(checkout)
    from . import records

    for analysis in analyses:
        results, found = stored["results"][analysis], records.run(analysis)
        for name, old in results.items():
            if changes := list(records.departures(old, found[name])):
                print(entry := f"{analysis}: {name}", *changes[:6], sep="\n    ")
                results[name] = records.shortened(found[name])
                if entry not in stored["corrected"]:
                    stored["corrected"].append(entry)
    return stored


def apart(function, *arguments):
    with ProcessPoolExecutor(1) as fresh:  # a process can import only one msgee
        return fresh.submit(function, *arguments).result()


def lines(value, depth):
    """JSON with a line for each result, so that a change can be read."""
    if not depth or not isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"))
    entries = (f"{json.dumps(k)}:{lines(v, depth - 1)}" for k, v in value.items())
    return "{\n" + ",\n".join(entries) + "\n}"


def main(arguments):
    match arguments:
        case ["--correct", output, checkout, *analyses] if analyses:
            stored = json.loads(Path(output).read_text())
            if unknown := [name for name in analyses if name not in stored["results"]]:
                sys.exit(f"{output} has no {unknown}. It has {list(stored['results'])}.")
            stored = apart(corrected, checkout, stored, analyses)
        case [output, release, *checkouts] if not output.startswith("-"):
            stored = apart(answers, release)
            for checkout in checkouts:
                stored = apart(corrected, checkout, stored, list(stored["results"]))
        case _:
            sys.exit(__doc__)
    Path(output).write_text(lines(stored, 3) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
