"""Prints what pyproject.toml declares: the `pythons`, those for `sampling`, or the `lowest` requirements."""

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


def sampling() -> list[str]:
    """The Pythons that get nutpie."""
    found = pythons()
    limit = re.search(r"^nutpie.*python_version < '(.+?)'", "\n".join(PROJECT["dependencies"]), re.MULTILINE)
    return found[: found.index(limit[1])] if limit else found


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
    print(*{"pythons": pythons, "sampling": sampling, "lowest": lowest}[sys.argv[1]](), sep="\n")
