"""A safety filter that keeps a spacecraft clear of an asteroid, within its thrust bound."""

from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError, FileError, SafetyFilterError, StateError
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.result import FilterResult, Mode

__version__ = "0.1.0"

__all__ = [
    "ConfigError",
    "FileError",
    "FilterConfig",
    "FilterResult",
    "Mode",
    "SafetyFilter",
    "SafetyFilterError",
    "Shape",
    "StateError",
    "load_shape",
]
