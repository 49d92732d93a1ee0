"""Print each dependency pinned at its lower bound, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    bound = re.match(r"([\w.-]+).*?>=([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml gives no lower bound for {requirement}.")
    print(f"{bound[1]}=={bound[2]}")
