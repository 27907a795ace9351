"""Yearly failure probability of flood defences, from laser scans to a map.

The names in `__all__` are the public API. Everything else may change between releases.
"""

from typing import TYPE_CHECKING, Any

from georel.errors import GeorelError

if TYPE_CHECKING:
    from georel.api import Results, check, cut_sections, emulate, inspect, plan, read_profiles, run

__all__ = ["GeorelError", "Results", "check", "cut_sections", "emulate", "inspect", "plan", "read_profiles", "run"]


def __getattr__(name: str) -> Any:
    # The GIS libraries take a second to load, which `georel --help` should not wait for.
    if name in __all__:
        from georel import api

        return getattr(api, name)
    raise AttributeError(f"module 'georel' has no attribute {name!r}")
