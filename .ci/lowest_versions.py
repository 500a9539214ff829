"""Print constraints that hold each dependency of users at the lowest version that we allow.

torch is left to constraints.txt.
"""

import re
import tomllib
from pathlib import Path

EXTRAS = ("agents", "dask", "hdf5", "multiagent")

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
for requirement in project["dependencies"] + extras:
    name, lowest = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)(?:;.*)?", requirement).groups()
    if name != "torch":
        print(f"{name}=={lowest}")
