"""Landings through the node's logic, on the rock of ``faulty``."""

import numpy as np
from support.faulty import Flight

from cbf_safety_filter.sim.contact import within

SITE = {"site_position": (140.0, 160.0, 60.0), "site_radius": 8.0, "site_speed": 0.3}
NOISY = {"position_error": 0.5, "velocity_error": 0.005}


class Landing(Flight):
    """From rest in the open funnel, with a planner that thrusts down its axis."""

    def __init__(self, fault=None, truth=None, height=40.0, **settings):
        settings = SITE | settings
        self.funnel = funnel = Flight(**settings).supervisor.open_site()
        self.up = np.array(funnel.axis)
        start = funnel.position + height * self.up
        super().__init__(fault, truth, state=(start, np.zeros(3)), **settings)
        self.supervisor.open_site()
        self.plant.site, self.planner = funnel, lambda state: -0.02 * self.up

    @property
    def heights(self):
        return (self.log.position - self.funnel.position) @ self.up

    @property
    def site_states(self):
        """In turn, with no repeats."""
        states = [output.site_state for output in self.outputs]
        return [new for old, new in zip([None, *states], states, strict=False) if new != old]

    def kept_its_promise(self):
        outside = ~within(self.funnel, self.log.position)
        held = (self.log.clearance[outside] >= self.parameters.standoff).all()
        return held and all(contact.touch for contact in self.plant.contacts)
