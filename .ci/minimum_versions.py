"""Print pip constraints that pin each requirement of pyproject.toml to its declared minimum."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if minimum := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement):
            print(f"{minimum[1]}=={minimum[2]}")
        elif not requirement.startswith(f"{project['name']}["):
            sys.exit(f"{requirement} declares no minimum version. Write NAME>=VERSION.")
