"""Lets a class of the front offer a function of a lower layer as its method."""

from importlib import import_module
from typing import Any


class LazyMethod:
    """The function takes the instance first. Its module is imported on first use, to keep start-up short."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(import_module(f"multievent.{self._module}"), self._name).__get__(instance, owner)
