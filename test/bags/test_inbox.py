"""A replay gets each input as the node did, however the transport and the machine behaved."""

from collections import deque

import numpy as np
import pytest
from support.recordings import SETTINGS, STEPS, Sent, odometry, strangers_bag

from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.steps import account_message
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command, State, checksum
from cbf_safety_filter.supervision.supervisor import build_supervisor

NODE = SETTINGS | {"period": 0.1, "spin_rate": 0.0}
BEAT = SECOND // 50  # of the inputs
START = 100 * SECOND


def flown(seed, stamped=True, clock_comes=0, lead=0, stalls=0.0, losses=0.0, sim_time=True):
    """What a recorder hears of a node that reads a short queue, and the node's outputs."""
    rng, supervisor = np.random.default_rng(seed), build_supervisor(Parameters(**NODE))
    supervisor.expect_sim_time(sim_time)
    sent, outputs, queue, asleep, due = [], [], deque(maxlen=10), 0, START + clock_comes
    for time in range(START, START + 8 * SECOND, BEAT):
        stamp = (time + lead) * stamped
        state = odometry(stamp, (0, 0, 500 - (time - START) / SECOND), (0, 0, -1))
        command = messages.wrench(stamp, "base_link", (0, 0, -rng.integers(1, 3)), (0, 0, 0))
        sent += [Sent("/state", time, state), Sent("/cmd_nominal", time, command)]
        pair = State.from_message(state), Command.from_message(command)
        queue.extend(each for each in pair if rng.random() >= losses)
        if rng.random() < stalls:
            asleep = time + round(rng.uniform(0.1, 0.9) * SECOND)
        if time < asleep:
            continue
        now = time if time >= START + clock_comes else 0
        for _ in range(rng.integers(len(queue) // 2, len(queue) + 1)):
            each = queue.popleft()
            if isinstance(each, State):
                supervisor.receive_state(each, now)
            else:
                supervisor.receive_command(each, now)
        if time >= due:
            supervisor.tick(now)
            output, due = supervisor.note_sent(1e-4), time + 5 * BEAT
            outputs.append(output)
            safe = messages.wrench(now, output.frame_id, output.force, output.torque)
            sent += [
                Sent("/cmd_safe", time, safe),
                Sent(STEPS, time, account_message(output, supervisor)),
            ]
    return sent, outputs


def told(output):
    return output.force, output.mode, output.certified, output.fault, output.receipts


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "trouble",
    [
        {"clock_comes": SECOND},
        {"stalls": 0.02},
        {"stamped": False, "losses": 0.3},
        {"lead": 16 * SECOND // 100, "sim_time": False},
        {"stalls": 0.02, "losses": 0.3, "clock_comes": SECOND},
    ],
    ids=lambda trouble: "+".join(trouble),
)
def test_every_tick_replays_as_it_was_flown(tmp_path, trouble, seed):
    sent, outputs = flown(seed, **trouble)
    with BagReader(strangers_bag(tmp_path / "bag", sent, jitter=0.05)) as bag:
        replayed = [step.output for step in Replay(bag, overrides=NODE).steps()]
    assert len(outputs) > 30
    assert list(map(told, replayed)) == list(map(told, outputs))


def test_the_checksums_that_bags_store_stay_the_same():
    state = State(7, "asteroid", "", (1.0, 2.0, 3.0), linear=(0.0, -0.5, 0.0))
    assert checksum(state) == 272937502
    assert checksum(Command(7, "base_link", (1.0, 2.0, 3.0))) == 1799819929
