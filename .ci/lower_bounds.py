"""Print the lower bounds in pyproject.toml as exact requirements for pip.

    python .ci/lower_bounds.py [EXTRA ...]

It takes the project's dependencies, and those of the extras that are named.
"""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"


def at_lower_bound(requirement: str) -> str:
    """Turn 'numpy>=2.0.2' into 'numpy==2.0.2'. A condition after a semicolon stays."""
    match = re.fullmatch(r"([\w.\[\]-]+)>=([\d.]+)(;.*)?", requirement)
    if not match:
        sys.exit(f"Write '{requirement}' in pyproject.toml as NAME>=VERSION, so that it is tested.")
    return f"{match[1]}=={match[2]}{match[3] or ''}"


def main(extras: list[str]) -> None:
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in extras:
        requirements += project["optional-dependencies"][extra]
    print(*map(at_lower_bound, requirements), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
