"""Hidden Markov capture-recapture models from sympy matrices.

The names below are the whole public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "compiler.given": ["Coefficients"],
    "compiler.groups": ["Group", "Quantity"],
    "data.design": ["Design"],
    "data.histories": ["Histories"],
    "data.reading": ["read_table"],
    "definition.constraints": ["LAST"],
    "definition.extras": ["Derived", "Term"],
    "definition.symbols": [
        *("INTERVAL", "MARKED", "REST", "SOJOURN"),
        *("next_occasion", "positive", "probability", "real", "remaining"),
    ],
    "diagnostics.goodness": ["goodness_of_fit"],
    "diagnostics.summaries": ["m_array", "summarise"],
    "errors": [
        *("DataError", "FitError", "FormulaError", "LimitError", "ModelError", "MultieventError"),
        *("MultieventWarning", "PluginError", "ValuesError"),
    ],
    "comparison": ["compare", "fit_grid"],
    "custom": ["CustomModel", "WholeNumber"],
    "fit": ["Fit"],
    "patterns": ["read_pattern"],
    "posterior": ["Posterior"],
    "studies": ["study", "expected_values", "Analysis"],
    "hooks": ["hookimpl"],
    "identifiability.report": ["Identifiability"],
    "report.export": ["to_csv", "to_latex"],
    "saving.reading": ["load"],
    "joint": ["Joint"],
    "model": ["Model", "load_model"],
    "reading": ["read"],
    "registry": ["list_models"],
}
_MODULES = ["priors", "sojourn", "testing"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"multievent.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'multievent' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"multievent.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
