import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cbf_safety_filter.safety.model.bounds.tube import sized_tube


@given(st.floats(1e-3, 1), st.floats(1e-2, 1), st.integers(0, 2**32 - 1))
def test_feedback_keeps_the_tube_within_its_thrust(stiffness, ratio, seed):
    period, w, position_noise, velocity_noise = 4.0, 0.003, 1.0, 0.01
    gains = np.array([stiffness / period]), np.array([ratio * stiffness / period])
    tube = sized_tube(period, gains, *np.array([[w], [position_noise], [velocity_noise]])).pick(0)
    # The system is linear, so the corners of each bound are its worst cases.
    for signs in np.random.default_rng(seed).choice([-1.0, 1.0], (20, 5)):
        error, slide, push, wrong_place, wrong_speed = signs * (
            tube.radius,
            tube.slide,
            w,
            position_noise,
            velocity_noise,
        )
        speed = slide - tube.closing_rate * error
        feedback = -tube.position_gain * (error + wrong_place)
        feedback -= tube.velocity_gain * (speed + wrong_speed)
        times = np.linspace(0, period, 9)
        errors = error + speed * times + (feedback + push) * times**2 / 2
        next_slide = speed + (feedback + push) * period + tube.closing_rate * errors[-1]
        assert abs(feedback) <= tube.feedback * (1 + 1e-9)
        assert np.abs(errors).max() <= tube.radius * (1 + 1e-9)
        assert abs(next_slide) <= tube.slide * (1 + 1e-9)
