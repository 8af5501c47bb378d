"""Prints what pyproject.toml declares: `pythons`, oldest first, or the `lowest` version of each requirement."""

import re
import sys
import tomllib
from pathlib import Path

DECLARED = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
PROJECT = DECLARED["project"]


def pythons() -> list[str]:
    found = re.findall(r"Python :: (3\.\d+)", " ".join(PROJECT["classifiers"]))
    if PROJECT["requires-python"] != f">={found[0]}":
        sys.exit("pyproject.toml: the classifiers must start at the version of requires-python.")
    return found


def lowest() -> list[str]:
    """Exact pins, since a resolver would raise an unreachable bound in silence."""
    extras = PROJECT["optional-dependencies"]
    needed = [
        *DECLARED["build-system"]["requires"],
        *PROJECT["dependencies"],
        *extras["cluster"],
        *extras["test"],
    ]
    pins: dict[str, str] = {}
    for requirement in needed:
        name = re.split(r"[^\w-]", requirement)[0]
        if bound := re.fullmatch(r"[^;<>=]+>=([\d.]+)(;.*)?", requirement):
            pins[name] = f"{name}=={bound[1]}{bound[2] or ''}"
        elif name != PROJECT["name"] and ";" not in requirement:
            sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=LOWEST.")
    return list(pins.values())


if __name__ == "__main__":
    print(*{"pythons": pythons, "lowest": lowest}[sys.argv[1]](), sep="\n")
