"""All built-in mechanisms, variables and default trees, gathered from the files of this package."""

import importlib
import pkgutil
from typing import Any

import georel.mechanisms
from georel.mechanisms.definitions import Branch, MechanismDefinition, VariableDefinition

ANY_LAYER = "<layer>"


def _gathered(name: str) -> list[Any]:
    modules = (module.name for module in pkgutil.iter_modules(georel.mechanisms.__path__) if module.name != "catalogue")
    return [
        each for module in modules for each in getattr(importlib.import_module(f"georel.mechanisms.{module}"), name, ())
    ]


VARIABLES: dict[str, VariableDefinition] = {each.name: each for each in _gathered("VARIABLES")}
BRANCHES: list[Branch] = _gathered("BRANCHES")
CHOICES: dict[str, tuple[str, ...]] = dict(_gathered("CHOICES"))  # text attributes, and the words that each may hold
MECHANISMS: dict[str, dict[str, MechanismDefinition]] = {}
for _mechanism in _gathered("MECHANISMS"):
    MECHANISMS.setdefault(_mechanism.name, {})[_mechanism.formula] = _mechanism


# The Dutch split of the allowed probability. A group has the mechanisms of the file of its name.
USUAL_SHARES = {"overtopping": 0.24, "piping": 0.24, "inner_stability": 0.04, "revetments": 0.10}
GROUPS = {
    each.name: group
    for group in ("overtopping", "piping", "revetments")
    for each in importlib.import_module(f"georel.mechanisms.{group}").MECHANISMS
}


def definition_of(name: str) -> VariableDefinition | None:
    """Also of a soil layer's variable, such as clay_cohesion."""
    endings = (
        each
        for key, each in VARIABLES.items()
        if key.startswith(ANY_LAYER) and name.endswith(key.removeprefix(ANY_LAYER))
    )
    return VARIABLES.get(name) or next(endings, None)
