"""`multievent new-plugin`."""

import keyword
import re
import shutil
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

import multievent as me
from multievent.cli.options import argument, flag
from multievent.cli.parsing import UsageError
from multievent.cli.shells import quoted

_NAME = re.compile(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*")
_LONGEST_NAME = 40
_USED_IN_TEMPLATE = ("me", "model", "models", "float", "bool")
_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "package.py": "src/$package/__init__.py",
    "model.py": "src/$package/model.py",
    "test.py": "tests/test_$model.py",
}


def new_plugin(
    name: Annotated[str, argument("NAME", "The name of the plugin, of its folder and of its first model.")],
    *,
    into: Annotated[str, flag("FOLDER", "Where to make the plugin's folder. By default, here.")] = ".",
) -> None:
    """Start a package of your own models.

    It holds one working model and its tests.
    """
    model, folder = _model_name(name), Path(into, name)
    package = f"multievent_{model}"
    words = {
        "model": model,
        "package": package,
        "project": package.replace("_", "-"),
        "version": me.__version__,
    }
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise UsageError(f"Cannot make {folder}: {error.strerror}. Choose another name or --into.") from None
    try:
        _fill(folder, words)
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Choose another --into.") from None
    print(
        f"Wrote {folder}. Its model is in src/{package}/model.py. Next:\n\n"
        f"  cd {quoted(str(folder))}\n"
        '  python -m pip install -e ".[test]"\n'
        "  python -m pytest\n"
        f"  multievent models {model}"
    )


def _model_name(name: str) -> str:
    from multievent.registry import registry

    model = name.replace("-", "_").removeprefix("multievent_")
    if not _NAME.fullmatch(name) or not _NAME.fullmatch(model) or len(name) > _LONGEST_NAME:
        raise UsageError(
            f"{name!r} cannot name a package. Use up to {_LONGEST_NAME} lower-case letters, digits and single "
            "hyphens, starting with a letter, as in grey-seal."
        )
    offers = registry().offers
    plugins = {offer.plugin for kind in offers.values() for offer in kind.values()}
    if keyword.iskeyword(model) or model in (*offers["model"], *plugins, *_USED_IN_TEMPLATE):
        raise UsageError(f"The name {model!r} is taken, by a model, a plugin or Python. Choose another.")
    return model


def _fill(folder: Path, words: dict[str, str]) -> None:
    for source, target in _FILES.items():
        text = files("multievent.cli").joinpath("template", f"{source}.tmpl").read_text("utf-8")
        path = folder / Template(target).substitute(words)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(Template(text).substitute(words), "utf-8")
