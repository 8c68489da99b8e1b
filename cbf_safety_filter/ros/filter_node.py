"""The filter node: topics, timer and lifecycle round a ``Supervisor``."""

import array
import functools
import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from cbf_safety_filter.errors import ConfigError, SafetyFilterError
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.ros.failure_watch import FailureWatch
from cbf_safety_filter.ros.insight import Insight
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.rehearsals import Rehearsals
from cbf_safety_filter.ros.running import Unattended, deliver_waiting, wall_clock
from cbf_safety_filter.ros.signals import abandoned_on_signal
from cbf_safety_filter.ros.site_service import SiteService
from cbf_safety_filter.ros.thrust_topics import ThrustTopics
from cbf_safety_filter.ros.topics import INPUT_QOS, MALFORMED, decoded
from cbf_safety_filter.settings.assembly import LEAD
from cbf_safety_filter.settings.parameters import IN_FLIGHT, NODE_NAME, Parameters
from cbf_safety_filter.supervision.flight_memory import FlightMemory
from cbf_safety_filter.supervision.journal import Journal, journal_path
from cbf_safety_filter.supervision.lockstep import Lockstep
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.output import ERROR, WARN, Output
from cbf_safety_filter.supervision.supervisor import Supervisor

# Below this period, in s, ticks fetch the inputs: waking for each would take most of a core.
_SHORT = 0.01
_DISCOVERY = 2.0  # s for which lockstep waits, once, for the topics to be wired rightly
_SETTERS = ("/set_parameters", "/set_parameters_atomically")
_SUCCESS = TransitionCallbackReturn.SUCCESS


class FilterNode(SettingsNode[Parameters], LifecycleNode):
    """Filters ``cmd_nominal`` into ``cmd_safe`` while it is active."""

    _supervisor: Supervisor  # while configured

    def __init__(self, arguments: Arguments) -> None:
        super().__init__(NODE_NAME, Parameters, arguments, writable=IN_FLIGHT)
        for topic in ("state", "pose", "cmd_nominal"):  # now, as rclpy hides an error in activating
            self.overridden(INPUT_QOS, topic, "subscription")
        self._others = self._other_topics()
        place = (
            self._settings.journal,
            self.context.get_domain_id(),
            self.get_fully_qualified_name(),
        )
        self._journal = Journal(journal_path(*place))
        self._memory = FlightMemory(self._settings, self._journal, self.get_logger().warning)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._rehearsals = Rehearsals(self._rehearsal)
        for service in self.services:
            if service.srv_name.endswith(_SETTERS):
                self._rehearsals.stand_before(service)
        self._show_parameters()
        self._thrust = ThrustTopics(self, self._settings)
        self._wiring = self._thrust.wiring
        self._insight = Insight(self, self._wiring)
        self.create_service(SetBool, "~/retreat", self._on_retreat)
        self.create_service(Trigger, "~/new_flight", self._on_new_flight)
        self._site = SiteService(self, lambda: self._supervisor if self._inputs else None)
        self._inputs: list[Any] = []
        self._ticks_take_inputs = self._settings.period < _SHORT and not self._settings.lockstep
        self._timer: Any = None
        self._failures: FailureWatch | None = None
        self._last: Output | None = None
        self._awaited: Output | None = None  # the last tick, when lockstep last waited for wiring
        self._flown = self._heard = False
        self._step_time = 0.0
        self._failure: Exception | None = None
        if self._settings.autostart:
            self.trigger_configure()
            if self._failure is not None:
                raise self._failure
            self.trigger_activate()

    @property
    def urgent_services(self) -> tuple[str, ...]:
        """A thruster that is declared failed must be off at the next tick."""
        return _SETTERS if self._settings.thrusters else ()

    def stop(self) -> None:
        """The process is ending."""
        self._halt()
        self._end_workers()
        self._rehearsals.end()
        self._journal.close()

    def _end_workers(self) -> None:
        self._site.forget()
        if self._failures is not None:
            self._failures.end()
        self._failures = None

    @contextmanager
    def halted(self) -> Iterator[None]:
        """For a stretch with no ticks: zero thrust, and then a fresh start if it was active."""
        active = bool(self._inputs)
        self._halt()
        yield
        if active:
            self._start(self._on_sim_time)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.get_logger().info(f"loading {self._settings.shape or self._settings.room}")
        try:
            with abandoned_on_signal():
                supervisor = self._memory.configure()
                supervisor.others.expect(self._others)
                self._end_workers()
                self._site.prepare(supervisor)
                if self._settings.thrusters and not self._settings.lockstep:  # where time waits
                    self._failures = FailureWatch(supervisor, self._rehearsals)
                self._insight.watch(supervisor)
        except Exception as error:  # rclpy would swallow it without a word
            self._failure = error
            self._memory.clean_up()
            if not self._settings.autostart:
                self.get_logger().error(str(error))
            self._insight.rest(ERROR, f"unconfigured: {error}")
            return TransitionCallbackReturn.FAILURE
        self._supervisor = supervisor
        self._show_parameters()
        self._rest("inactive")
        self._tell_assumptions()
        # A full collection over Numba's objects would take many periods.
        gc.freeze()
        return _SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._start(self._on_sim_time)
        return _SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self._rest("inactive")
        return _SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        del self._supervisor
        self._memory.clean_up()
        self._insight.forget()
        self._end_workers()
        self._rest("unconfigured")
        gc.unfreeze()
        return _SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self._rest("shut down")
        return _SUCCESS

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self._insight.rest(ERROR, "a lifecycle transition failed: not filtering")
        return _SUCCESS

    def _rest(self, state: str) -> None:
        if self._flown:
            self._insight.rest(ERROR, f"{state}: not filtering, so the craft is unprotected")
        else:
            self._insight.rest(WARN, f"{state}: not filtering")

    def _on_retreat(self, request: Any, response: Any) -> Any:
        if request.data and not self._inputs:
            raise SafetyFilterError("the node is not active, so it cannot retreat: activate it")
        self._memory.request_retreat(request.data)
        response.success = True
        response.message = (
            "the planner is ignored until this is set to false; diagnostics show the retreat"
            if request.data
            else "no retreat is requested: the planner has control while the state is good"
        )
        self.get_logger().info(f"~/retreat: {response.message}")
        return response

    def _on_new_flight(self, request: Any, response: Any) -> Any:
        self._thrust.flush()
        self._memory.new_flight("~/new_flight was called")
        self._show_parameters()
        self._flown, response.success = False, True
        response.message = "the parameters and the tank are as at the launch"
        return response

    def _start(self, simulated: bool) -> None:
        self._last, self._simulated = None, simulated or self._settings.lockstep
        self._memory.activate()
        if self._settings.lockstep:
            self._lockstep = lockstep = Lockstep(self._supervisor, self._before_tick)
            self._insight.expect_ticks(lambda: f"lockstep is waiting for {lockstep.waiting_for}")
        else:
            self._supervisor.expect_sim_time(simulated)
            # A timer on the system clock would stand still for as long as that clock is set back.
            clock = self.get_clock() if simulated else wall_clock()
            self._timer = self.create_timer(self._settings.period, self._on_timer, clock=clock)
            self._insight.expect_ticks(self._why_no_tick)
        self._subscribe(Odometry, "state", self._on_state)
        self._subscribe(WrenchStamped, "cmd_nominal", self._on_command)
        state_topic, nominal_topic = (each.topic_name for each in self._inputs)
        self._source = ""  # the topic of the states. Odometry wins over poses.
        self._subscribe(PoseStamped, "pose", self._on_state)
        for topic in self._others:
            kind = PoseStamped if topic.endswith("pose") else Odometry
            self._subscribe(kind, topic, functools.partial(self._on_other, topic))
        self.get_logger().info(
            f"active: filtering {nominal_topic} into {self._thrust.name}, with {state_topic}"
        )

    @property
    def _on_sim_time(self) -> bool:
        return self.get_parameter("use_sim_time").value is True

    def _now(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _subscribe(self, kind: Any, topic: str, receive: Callable[[Any], None]) -> None:
        def on_bytes(data: bytes) -> None:
            try:
                message = decoded(data, kind)
            except MALFORMED as error:
                text = f"dropped a malformed {kind.__name__} on {topic}: {error}"
                self.get_logger().warning(text, throttle_duration_sec=5.0)
            else:
                receive(message)

        group = Unattended() if self._ticks_take_inputs else None
        self._inputs.append(
            self.create_subscription(
                kind, topic, on_bytes, INPUT_QOS, callback_group=group, raw=True
            )
        )

    def _on_state(self, state: State) -> None:
        if not state.posed or not self._source:
            odometry = not state.posed or self.count_publishers(self.resolve_topic_name("state"))
            self._source = "state" if odometry else "pose"
        if state.posed and self._source != "pose":
            return
        if self._settings.lockstep:
            self._in_lockstep(self._lockstep.receive_state, state)
        else:
            self._supervisor.receive_state(state, self._now())

    def _other_topics(self) -> list[str]:
        """Each once, and without the node's own."""
        try:
            topics = {self.resolve_topic_name(topic): topic for topic in self._settings.others}
        except Exception as error:  # rclpy has no one class for a bad name
            remedy = f"give valid topic names ({str(error).splitlines()[0]})"
            raise ConfigError("others", list(self._settings.others), remedy) from None
        own = {self.resolve_topic_name(topic) for topic in ("state", "pose")}
        return [topics[name] for name in topics if name not in own]

    def _on_other(self, topic: str, state: State) -> None:
        self._supervisor.others.receive(topic, state, self._now())

    def _on_command(self, command: Command) -> None:
        if self._settings.lockstep:
            self._in_lockstep(self._lockstep.receive_command, command)
        else:
            self._supervisor.receive_command(command, self._now())

    def _in_lockstep(self, receive: Callable[[Any], Output | None], message: Any) -> None:
        new_lap = self._last is not None and message.stamp < self._last.time
        if not self._heard or (new_lap and self._awaited is not self._last):
            # Or the verdict of a flight's first tick would depend on the machine.
            self._heard, self._awaited = True, self._last
            self._wiring.await_discovery(_DISCOVERY)
        began = time.perf_counter()
        self._supervisor.wiring = self._wiring.fault()
        if (output := receive(message)) is not None:
            if output is not self._last:  # else it is a repeat, for a simulator that missed it
                self._step_time = time.perf_counter() - began
            self._thrust.publish(output)
            self._after_tick(output)

    def _on_timer(self) -> None:
        self._thrust.flush()
        if self._ticks_take_inputs:
            for subscription in self._inputs:
                deliver_waiting(subscription)
        began, now = time.perf_counter(), self._now()
        self._supervisor.wiring = self._wiring.fault()
        self._before_tick(now)
        if (output := self._supervisor.tick(now)) is self._last:  # the clock has not moved
            return
        self._step_time, send = time.perf_counter() - began, functools.partial(self._send, output)
        if output.hold:
            self._thrust.call_at(now + round(output.hold * SECOND), self._simulated, send)
        else:
            send()

    def _before_tick(self, now: int) -> None:
        self._memory.before_tick(now, self._simulated)
        self._show_parameters()

    def _send(self, output: Output) -> None:
        delay = max(self._now() - output.time, 0) / SECOND
        self._thrust.publish(output)
        self._after_tick(self._supervisor.note_sent(delay))
        if self._failures is not None:
            self._failures.after_tick()

    def _after_tick(self, output: Output) -> None:
        self._last = output
        self._insight.report(output, self._step_time)
        self._memory.after_tick(output.time)

    def _halt(self) -> None:
        """Stop filtering, with the thrusters off."""
        if not self._inputs:
            return
        self._thrust.flush()
        self._flown |= self._supervisor.has_flown
        while self._inputs:
            self.destroy_subscription(self._inputs.pop())
        if self._timer is not None:
            self.destroy_timer(self._timer)
            self._timer = None
        # Later than the last tick, also on a paused clock, or it could be taken for a repeat.
        after = 0 if self._last is None else self._last.time + 1
        self._thrust.switch_off(after if self._settings.lockstep else max(after, self._now()))
        self._memory.deactivate()

    def _why_no_tick(self) -> str:
        if not self._on_sim_time:
            return "waiting for the timer"
        if self._now() == 0:
            return "use_sim_time is true, but no time has come on /clock"
        return "simulated time is paused, or slower than real time"

    def _on_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        values = {each.name: each.value for each in changes}
        simulated = values.pop("use_sim_time", self._on_sim_time) is True
        try:
            self._change({name: values[name] for name in IN_FLIGHT if name in values})
        except SafetyFilterError as error:
            kept = ", ".join(f"{name} stays {getattr(self._settings, name)}" for name in values)
            self.get_logger().warning(reason := f"{kept}: {error}")
            return SetParametersResult(successful=False, reason=reason)
        if simulated != self._on_sim_time and self._timer is not None:
            self._halt()  # the other clock may never tick
            self._start(simulated)
        return SetParametersResult(successful=True)

    def _rehearsal(self, values: dict[str, Any]) -> Callable[[], object] | None:
        """Only a timer can be held up. A failure or a gauge's reading must not wait."""
        values, old = _listed({k: values[k] for k in IN_FLIGHT if k in values}), self._settings
        new = {name for name, value in old.to_mapping().items() if values.get(name, value) != value}
        if self._timer is None or not new or "failed_thrusters" in new or "delta_v" in values:
            return None
        return self._supervisor.rehearsal(values)

    def _change(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            if value is None:  # which rclpy takes as a request to delete it
                raise ConfigError(name, value, "give a value")
        if values:
            self._memory.change(_listed(values))
            self._settings = self._memory.parameters

    def _show_parameters(self) -> None:
        """After a restart or a new flight, so that ``ros2 param get`` tells what is in force."""
        if (settings := self._memory.parameters) is not self._settings:
            old, new = self._settings.to_mapping(), settings.to_mapping()
            self._settings = settings
            self.remove_on_set_parameters_callback(self._on_parameters)
            self.set_parameters([Parameter(k, value=v) for k, v in new.items() if v != old[k]])
            self.add_on_set_parameters_callback(self._on_parameters)

    def _tell_assumptions(self) -> None:
        safety_filter, log = self._supervisor.filter, self.get_logger()
        shape, config, budget = safety_filter.shape, safety_filter.config, safety_filter.budget
        log.info(
            f"{shape.name}: {len(shape.plates)} plates, radius {shape.radius:.6g} m; standoff "
            f"{config.standoff:g} m; {budget.braking:.3g} of {budget.thrust:.3g} m/s² left to brake"
        )
        if jitter := self._supervisor.sized_jitter:
            late = f"{(1 + LEAD) * jitter:.3g} s late"
            log.info(f"max_jitter is sized to {jitter:g} s, which covers commands up to {late}")
        elif not (config.max_jitter or self._settings.lockstep):
            log.warning("the craft can afford no max_jitter, so a late tick is never certified")
        for note in shape.notes:
            log.info(f"{shape.name}: {note}")
        for name, what in (("gm", "gravity"), ("spin_rate", "spin")):
            if getattr(config, name) == 0 and not (
                safety_filter.model.cannot_leave or config.orbit_rate
            ):
                log.warning(f"{name} is 0: the filter takes the body to have no {what}")
        if config.orbit_rate:
            log.info(
                f"in orbit {config.orbit_radius:g} m from a planet, at {config.orbit_rate:g} "
                f"rad/s, with an eccentricity of at most {config.orbit_eccentricity:g}"
            )
        if (config.gm or config.orbit_rate) and config.delta_v is None:
            log.warning("delta_v is -1: the filter takes the tank to be endless")
        if (moon := safety_filter.moon) is not None:
            log.info(
                f"its moon {moon.shape.name}: {len(moon.shape.plates)} plates, radius "
                f"{moon.shape.radius:.6g} m; {moon.orbit_radius:g} m out, one orbit in "
                f"{moon.orbit_period:g} s"
            )
            for note in moon.shape.notes:
                log.info(f"{moon.shape.name}: {note}")
            if config.gm and not moon.gm:
                log.warning("moon_gm is 0: the filter takes the moon to have no gravity")
            if not moon.position_error:
                log.warning("moon_position_error is 0: the filter takes its circle to be exact")


def _listed(values: dict[str, Any]) -> dict[str, Any]:
    return {name: list(v) if isinstance(v, array.array) else v for name, v in values.items()}
