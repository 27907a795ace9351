"""All built-in mechanisms and variables, gathered from the files of this package."""

import importlib
import pkgutil

import georel.mechanisms
from georel.mechanisms.definitions import MechanismDefinition, VariableDefinition

_FAMILIES = [
    importlib.import_module(f"georel.mechanisms.{module.name}")
    for module in pkgutil.iter_modules(georel.mechanisms.__path__)
    if module.name != "catalogue"
]

VARIABLES: dict[str, VariableDefinition] = {
    variable.name: variable for family in _FAMILIES for variable in getattr(family, "VARIABLES", ())
}
MECHANISMS: dict[str, dict[str, MechanismDefinition]] = {}
for _family in _FAMILIES:
    for _mechanism in getattr(_family, "MECHANISMS", ()):
        MECHANISMS.setdefault(_mechanism.name, {})[_mechanism.formula] = _mechanism
