"""A digest of all that numba can compile into a function. numba itself watches only the function's own file."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, NoneType

import numba
import numpy as np

# Their versions stand for their code.
_COMPILER = ("numba", "llvmlite", "numpy")
_SPELT_OUT = (Number, np.generic, np.dtype, str, bytes, slice, Enum, numba.types.Type, NoneType)


def fingerprint(function: Callable[..., object]) -> str:
    """Covers the code and the constants that `function` reaches by name, and the packages that they come from.

    Neither is enough alone: an overload is reached by no name, and a constant need not be in any file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sources(__name__)}".encode())
    waiting: list[object] = [function]
    followed: set[int] = set()
    while waiting:
        item = waiting.pop()
        if isinstance(item, tuple | list):
            text = f"{getattr(item, '_fields', '')} {len(item)}"
            waiting += item
        elif isinstance(item, frozenset):
            text = str(sorted(map(repr, item)))
        elif isinstance(item, np.ndarray):
            text = f"{item.dtype} {item.shape} {hashlib.sha256(item.tobytes()).hexdigest()}"
        elif isinstance(item, _SPELT_OUT):
            text = repr(item)
        elif isinstance(item, CodeType):
            text = f"{item.co_code.hex()} {item.co_names} {item.co_varnames}"
            waiting.append(item.co_consts)
        else:
            module = str(getattr(item, "__module__", None))
            text = f"{module} {getattr(item, '__name__', type(item).__name__)}"
            if not _is_compiler(module) and id(item) not in followed:
                followed.add(id(item))
                text += sources(module)
                waiting += _parts(item)
        digest.update(f"{text}\n".encode(errors="backslashreplace"))
    return digest.hexdigest()


def _is_compiler(module: str) -> bool:
    return module.partition(".")[0] in _COMPILER


def _parts(item: object) -> Iterator[object]:
    if isinstance(item, FunctionType):
        yield from (item.__code__, item.__defaults__)
        names = list(dict.fromkeys(_names(item.__code__)))
        found = [item.__globals__[name] for name in names if name in item.__globals__]
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                found.append(cell.cell_contents)
        modules: list[ModuleType] = []
        for value in found:  # which grows, for `constants.RATE`
            if not isinstance(value, ModuleType):
                yield value
            elif value not in modules and not _is_compiler(value.__name__):
                modules.append(value)
                found += [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(item, type):
        yield getattr(item, "_fields", None)
    if hasattr(item, "__wrapped__"):  # whatever numba's decorators return
        yield item.__wrapped__


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def sources(module: str) -> str:
    """A digest of the whole package of a module, as it was when first asked. The engine's kernels are one."""
    top = module.partition(".")[0]
    return _sources(__package__ if top == "multievent" else top)


@cache
def _sources(package: str) -> str:
    if package in sys.stdlib_module_names:
        return ""
    found = sys.modules.get(package)
    files = [path for folder in getattr(found, "__path__", ()) for path in sorted(Path(folder).rglob("*.py"))]
    digest = hashlib.sha256()
    for path in files or [Path(getattr(found, "__file__", None) or "")]:
        with suppress(OSError):  # a notebook has no file, and an editor's lock may point nowhere
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()
