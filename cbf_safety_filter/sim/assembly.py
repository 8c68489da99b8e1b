"""From parameters to a working filter: the one place that loads the files they name."""

from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.parameters import Parameters
from cbf_safety_filter.safety.supervisor import Supervisor


def build_filter(parameters: Parameters) -> SafetyFilter:
    """Load the shape and the gravity file, and build the filter."""
    shape = load_shape(parameters.shape, parameters.shape_units or None)
    config = parameters.filter_config()
    if parameters.gravity_file:
        raise ConfigError("gravity_file", parameters.gravity_file, "give gravity_error instead")
    return SafetyFilter(shape, config)


def build_supervisor(parameters: Parameters) -> Supervisor:
    """The node's logic, as the node itself builds it."""
    return Supervisor(build_filter(parameters), parameters)
