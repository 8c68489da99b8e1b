"""A safety filter that keeps a spacecraft clear of an asteroid, within its thrust bound."""

import importlib
from typing import TYPE_CHECKING

from cbf_safety_filter.errors import ConfigError, FileError, SafetyFilterError, StateError

__version__ = "0.4.0"

__all__ = [
    "BatchResult",
    "ConfigError",
    "FileError",
    "FilterBatch",
    "FilterConfig",
    "FilterResult",
    "Funnel",
    "LandingSite",
    "Mode",
    "Moon",
    "SafetyFilter",
    "SafetyFilterError",
    "Shape",
    "StateError",
    "Thrusters",
    "load_shape",
]

if TYPE_CHECKING:
    from cbf_safety_filter.body.loading import load_shape
    from cbf_safety_filter.body.moon import Moon
    from cbf_safety_filter.body.shape import Shape
    from cbf_safety_filter.safety.batch.batch import FilterBatch
    from cbf_safety_filter.safety.batch.result import BatchResult
    from cbf_safety_filter.safety.filter import SafetyFilter
    from cbf_safety_filter.safety.model.config import FilterConfig
    from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
    from cbf_safety_filter.safety.model.layout.thrusters import Thrusters
    from cbf_safety_filter.safety.result import FilterResult, Mode
else:
    # On first use, so that a program that only reads the status message needs no Numba, and so
    # that the command can catch Ctrl-C during its slow imports.
    _HOMES = {
        "load_shape": "body.loading",
        "Moon": "body.moon",
        "Shape": "body.shape",
        "FilterConfig": "safety.model.config",
        "SafetyFilter": "safety.filter",
        "FilterResult": "safety.result",
        "FilterBatch": "safety.batch.batch",
        "BatchResult": "safety.batch.result",
        "Mode": "safety.result",
        "Thrusters": "safety.model.layout.thrusters",
        "Funnel": "safety.model.landing.site",
        "LandingSite": "safety.model.landing.site",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
