"""A restart loses nothing. The node's logic flies a plant that goes on while the node is down."""

import json

import numpy as np
import pytest
from support.faulty import PITCHED, ROCK, shape_of
from support.layouts import EXAMPLE

from cbf_safety_filter import FileError
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above
from cbf_safety_filter.supervision.flight_memory import FlightMemory
from cbf_safety_filter.supervision.journal import Journal, journal_path
from cbf_safety_filter.supervision.messages import Command
from cbf_safety_filter.supervision.output import ERROR, WARN

LAYOUT = {"max_thrust": (), "thrusters": EXAMPLE}
HOLD = 1.03  # s for which a command is paid: the period, and twice the jitter that is sized


class Mission:
    """The planner wastes fuel, 80 m over a small rock."""

    push = 10.0  # N

    def __init__(self, folder, fault=None, simulated=True, **settings):
        self.path, self.settings, self.simulated = folder / "flight.json", settings, simulated
        p, self.log, self.journal = Parameters(**ROCK | settings), [], None
        truth = Parameters(**ROCK | settings, max_state_age=0).filter_config()
        start = above(shape_of(p.shape), (0.5, 0.8, 0.3), 80.0)
        self.plant = Plant(shape_of(p.shape), truth, start, (0, 0, 0), PITCHED)
        self.navigation, self.shift, self.ticks = Navigation(p, fault or Fault()), 0, 0
        self.launch()

    def launch(self, **changes):
        """As after SIGKILL: only what is on the disk is left."""
        if self.journal:
            self.journal.close()
        self.journal = Journal(self.path)
        launch = Parameters(**ROCK | self.settings | changes)
        self.memory = FlightMemory(launch, self.journal, self.log.append)
        self.memory.configure()
        self.memory.activate()

    def crash(self, outage, timeout=1.0, **changes):
        """The driver holds the last command until its ``timeout``."""
        self.plant.advance(min(outage, timeout))
        self.plant.command(np.zeros(3))
        if outage > timeout:
            self.plant.advance(outage - timeout)
        self.launch(**changes)

    def tick(self, count=1):
        plant, memory = self.plant, self.memory
        for _ in range(count):
            now, mass = self.navigation.node_clock(plant.time) + self.shift, 500.0
            memory.before_tick(now, self.simulated)
            if (state := self.navigation.odometry(plant.sense())) is not None:
                memory.supervisor.receive_state(state._replace(stamp=now), now)
            self.ticks += 1
            force = (self.push * (-1) ** self.ticks,) * 3
            memory.supervisor.receive_command(Command(now, "base_link", force), now)
            output = memory.supervisor.tick(now)
            memory.after_tick(now)
            self.journal.write(self.journal._latest, 10.0)  # a disk that keeps up
            plant.command(np.array(output.force) / mass, np.zeros(3))
            plant.advance(1.0)
        return output


@pytest.mark.parametrize("timeout", [0.5, 1e9])
def test_the_count_is_never_above_the_tank_and_a_crash_costs_little(tmp_path, timeout):
    mission = Mission(tmp_path, delta_v=60.0)
    for crashes in range(1, 5):
        mission.tick(20)
        mission.crash(5.0, timeout)
        output, left = mission.tick(), mission.plant.thrusters.left
        # Four seconds of full thrust, and the last command for the six since its tick.
        cost = (4 * 0.15 + 6 * 0.06) * HOLD + 21 * 0.06 * (HOLD - 1)
        assert left - cost * crashes - 1e-9 < output.fuel <= left < 59
    assert "m/s of fuel" in mission.log[-1]


def test_cleanup_and_a_clean_stop_cost_no_fuel_and_keep_all_that_was_changed(tmp_path):
    mission = Mission(tmp_path, delta_v=60.0, **LAYOUT)
    mission.tick(5)
    mission.memory.change({"standoff": 30.0, "failed_thrusters": [3]})
    mission.memory.request_retreat(True)
    fuel = mission.tick(5).fuel
    mission.memory.deactivate()
    mission.memory.clean_up()
    mission.memory.change({"position_error": 0.1})
    assert mission.memory.configure().filter.delta_v == pytest.approx(fuel)
    mission.launch()
    assert mission.memory.supervisor.filter.delta_v == pytest.approx(fuel)
    output = mission.tick()
    p = output.parameters
    assert (p.standoff, p.failed_thrusters, p.position_error) == (30, (3,), 0.1)
    assert output.retreat_requested and output.thruster_forces[2] == 0
    assert "failed_thrusters [3.0], position_error 0.1, standoff 30.0" in mission.log[-1]


def test_a_launch_value_that_differs_wins_and_all_else_resumes(tmp_path):
    mission = Mission(tmp_path, delta_v=60.0, **LAYOUT)
    mission.tick()
    mission.memory.change({"standoff": 30.0, "failed_thrusters": [3], "position_error": 0.1})
    impulse = 500 * mission.tick(5).fuel
    mission.crash(0.0, standoff=25.0, failed_thrusters=[7], mass=625.0)
    p = mission.memory.parameters
    assert (p.standoff, p.failed_thrusters, p.position_error) == (25, (3, 7), 0.1)
    assert 625 * mission.memory.supervisor.filter.delta_v == pytest.approx(impulse - 4 * 160 * HOLD)
    mission.crash(0.0, delta_v=40.0)
    assert mission.memory.supervisor.filter.delta_v == 40


def test_a_lighter_craft_gets_no_more_delta_v_than_the_last_one_had(tmp_path):
    mission = Mission(tmp_path, delta_v=60.0)
    fuel = mission.tick(5).fuel
    mission.launch(mass=50.0, max_thrust=2.5)
    assert fuel - 1 < mission.memory.supervisor.filter.delta_v <= fuel


@pytest.mark.parametrize("how", ["crash", "stall"])
@pytest.mark.parametrize("burnt", [-2, 30, 55])
def test_fuel_that_an_outage_is_charged_for_never_calls_off_the_departure(tmp_path, how, burnt):
    def mission(name):
        (tmp_path / name).mkdir()
        flight = Mission(tmp_path / name, delta_v=12.0)
        flight.push = 25.0
        return flight

    first, flight = mission("first"), mission("second")
    while first.tick().retreat != "burning":
        assert first.ticks < 1000
    flight.tick(first.ticks + burnt)
    if how == "crash":
        flight.crash(30.0)
    else:
        flight.plant.command(np.zeros(3))
        flight.plant.advance(30.0)
    assert flight.tick(200).retreat == "coasting"
    flight.plant.advance(6 * 3600.0)
    assert not flight.plant.impacted and flight.plant.clearance > 1000


def test_what_was_changed_in_flight_never_stops_the_start(tmp_path):
    table = {"mass": 17.8, "max_thrust": 3.0, "period": 0.1}
    for side in (4, 1.5):
        journal = Journal(tmp_path / "flight.json")
        memory = FlightMemory(Parameters(**table, room=f"box:{side},{side},4"), journal, print)
        assert memory.configure().parameters.standoff == (0.8 if side < 4 else 0.3)
        memory.change({"standoff": 0.8})
        journal.close()


@pytest.mark.parametrize("restart", [False, True])
def test_what_is_set_while_a_reset_simulator_is_paused_holds_for_its_run(tmp_path, restart):
    mission = Mission(tmp_path, delta_v=60.0, **LAYOUT)
    mission.memory.change({"position_error": 0.1})
    mission.tick(20)
    if restart:
        mission.launch()
    mission.shift = -20 * 10**9
    mission.memory.change({"standoff": 30.0, "failed_thrusters": [5], "delta_v": 40.0})
    mission.memory.request_retreat(True)
    output = mission.tick()
    p = output.parameters
    assert (p.position_error, p.standoff, p.failed_thrusters) == (0, 30, (5,))
    assert output.retreat_requested and 39 < output.fuel <= 40
    mission.memory.new_flight("it was asked for")
    assert mission.tick().parameters == Parameters(**ROCK | mission.settings)


def test_an_empty_journal_starts_a_new_flight_and_says_so(tmp_path):
    (tmp_path / "flight.json").touch()
    assert "is empty, so nothing is resumed" in Mission(tmp_path).log[0]


def test_a_change_that_does_not_fit_the_new_launch_is_told_and_the_rest_resume(tmp_path):
    mission = Mission(tmp_path, **LAYOUT)
    mission.memory.change({"standoff": 30.0, "failed_thrusters": [3]})
    mission.launch(max_thrust=25.0, thrusters="")
    assert mission.memory.parameters.standoff == 30 and "failed_thrusters" in mission.log[-1]


@pytest.mark.parametrize("loss", [{"failed_thrusters": [*range(1, 13)]}, {"max_thrust": 0.3}])
def test_a_loss_of_thrust_that_no_budget_fits_resumes_uncertified(tmp_path, loss):
    mission = Mission(tmp_path, disturbance_bound=1e-3, **({} if "max_thrust" in loss else LAYOUT))
    mission.tick()
    mission.memory.change(loss)
    mission.crash(1.0)
    output = mission.tick(3)
    assert not output.certified and output.level >= WARN
    assert output.parameters.to_mapping().items() >= loss.items()


@pytest.mark.parametrize("fault", [Fault(10.0, silent=1e9), Fault(10.0, frozen=True)])
@pytest.mark.parametrize("killed_at", [10, 14, 30, 45])
def test_with_no_state_to_trust_a_restart_goes_on_with_the_retreat(tmp_path, fault, killed_at):
    mission = Mission(tmp_path, fault)
    mission.tick(killed_at)
    mission.crash(6.0)
    while (output := mission.tick()).retreat != "coasting":
        # Odometry that froze while the node was down must first be found out.
        assert output.mode == "dead_reckoning" or (fault.frozen and killed_at == 10)
        assert mission.ticks < 400
    mission.plant.advance(12 * 3600.0)
    assert not mission.plant.impacted and mission.plant.clearance > 1000


def test_a_state_from_long_ago_fires_nothing(tmp_path):
    mission = Mission(tmp_path, Fault(3.0, silent=1e9))
    mission.tick(3)
    mission.launch()
    mission.shift = 3600 * 10**9
    output = mission.tick(30)
    assert output.mode == "waiting" and not any(output.force)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("how", ["service", "simulated", "wall"])
def test_a_new_flight_starts_afresh_but_a_wall_clock_that_is_set_back_starts_none(
    tmp_path, how, restart
):
    mission = Mission(tmp_path, simulated=how != "wall", delta_v=60.0)
    mission.tick(20)
    mission.memory.change({"standoff": 30.0})
    mission.memory.request_retreat(True)
    mission.tick()
    if restart:
        mission.launch()
    if how == "service":
        mission.memory.new_flight("it was asked for")
    else:
        mission.shift = -21 * 10**9
    output = mission.tick()
    facts = output.parameters.standoff, output.retreat_requested, output.fuel > 59.8
    assert facts == ((30, True, False) if how == "wall" else (20, False, True))


def test_a_journal_that_cannot_be_written_is_a_fault_and_the_flight_goes_on(tmp_path):
    (tmp_path / "file").touch()
    output = Mission(tmp_path / "file").tick(2)
    assert output.certified and output.level < ERROR and "a restart would forget" in output.fault


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "my notes", "cannot be read as a journal"),
        (lambda text: text[:-40], "cannot be read as a journal"),
        (lambda text: text.replace('"burning": ', '"burning": NaN, "x": '), "cannot be read"),
        (lambda text: json.dumps(json.loads(text) | {"version": 2}), "upgrade"),
    ],
)
def test_a_file_that_is_no_journal_is_refused_and_kept(tmp_path, damage, words):
    mission = Mission(tmp_path)
    mission.tick()
    mission.path.write_text(text := damage(mission.path.read_text()))
    with pytest.raises(FileError, match=words):
        mission.launch()
    assert mission.path.read_text() == text


def test_each_node_and_domain_has_a_journal_of_its_own(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    paths = {journal_path("", domain, node) for domain in (0, 1) for node in ("/a/b", "/a_b", "/a")}
    assert len(paths) == 6 and all(tmp_path / "cbf_safety_filter" in p.parents for p in paths)
    assert journal_path("none", 0, "/a") is None
