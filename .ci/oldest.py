"""Print pins to the oldest numpy and scipy that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())["project"]


def pin(package: str) -> str:
    """Return a requirement for exactly the lower bound of a dependency."""
    for requirement in PROJECT["dependencies"]:
        if bound := re.match(rf"{package}(?![\w-]).*>=\s*([\d.]+)", requirement):
            return f"{package}=={bound[1]}"
    raise SystemExit(f"pyproject.toml gives {package} no lower bound")


if __name__ == "__main__":
    print(pin("numpy"), pin("scipy"))
