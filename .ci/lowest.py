"""Print a pin for the lowest version of each dependency that setup.cfg declares."""

import configparser
import re
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
for line in config["options"]["install_requires"].strip().splitlines():
    if not (found := re.fullmatch(r"([\w.-]+)>=([\w.]+)(,.*)?", line.replace(" ", ""))):
        raise SystemExit(f"setup.cfg must give {line!r} a lowest version, as name>=version.")
    print(f"{found[1]}=={found[2]}")
