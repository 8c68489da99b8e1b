import random

from support.supervised import PERIOD, Bench

from cbf_safety_filter.supervision.lockstep import Lockstep
from cbf_safety_filter.supervision.messages import Command, State


def fly(rng):
    """Each step's two messages come in any order, any number of times, among late repeats."""
    lockstep, answers, old = Lockstep(Bench(lockstep=True).supervisor), {}, []
    for k in range(30):
        state = State(k * PERIOD, "asteroid", "base_link", (0, 0, 1116 - k / 10), linear=(0, 0, -1))
        command = Command(k * PERIOD, "base_link", (k / 3, 0.0, -25.0))
        fresh = [(lockstep.receive_state, state), (lockstep.receive_command, command)]
        late = [rng.choice(old)] if old and rng else []
        for receive, message in late + (rng.sample(fresh * 3, 6) if rng else fresh):
            if output := receive(message):
                assert answers.setdefault(output.time, output.force) == output.force
        old = fresh
    return answers


def test_neither_order_nor_repeats_change_a_command():
    plain = fly(None)
    assert len(plain) == 30 and plain[0][2] < 0 < plain[29 * PERIOD][2]
    assert all(fly(random.Random(seed)) == plain for seed in range(5))


def test_it_says_what_it_is_waiting_for():
    lockstep = Lockstep(Bench(lockstep=True).supervisor)
    assert lockstep.waiting_for == "a state"
    assert lockstep.receive_state(State(PERIOD, "", "", (0, 0, 5000))) is None
    assert lockstep.receive_command(Command(0, "", (0, 0, 0))) is None
    assert lockstep.waiting_for == "a command stamped 0.1 s"
