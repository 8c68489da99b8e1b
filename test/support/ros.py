"""A private ROS graph for one test: node processes on one side, real rclpy on the other."""

import contextlib
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

rclpy = pytest.importorskip("rclpy")
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import QoSProfile, ReliabilityPolicy  # noqa: E402

PATIENCE = 240.0  # s: a first start compiles, perhaps on a loaded machine
RELIABLE = QoSProfile(depth=1000, reliability=ReliabilityPolicy.RELIABLE)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
# Above 101 the ports of a domain fall among Linux's ephemeral ones.
_DOMAINS = range(80, 102)
# So that a test run that is killed leaves no node behind.
_TIED_TO_PARENT = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []


@contextlib.contextmanager
def free_domain():
    """A domain id that no other test on this machine holds, in this run or another."""
    folder = Path(tempfile.gettempdir(), f"cbf_test_domains_{os.getuid()}")
    folder.mkdir(exist_ok=True)
    # The longest unused first: a killed node lingers in its domain's discovery.
    paths = [folder / str(domain) for domain in _DOMAINS]
    for path in sorted(paths, key=lambda path: path.stat().st_mtime if path.exists() else 0):
        with open(path, "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield int(path.name)
            return
    raise RuntimeError("every test domain is in use")


class Process:
    """A child in its own process group, with its output in a file."""

    def __init__(self, command, environment, log, cwd=None):
        self._log = log
        with open(log, "w") as stream:
            self.popen = subprocess.Popen(
                [*_TIED_TO_PARENT, *map(str, command)],
                env=environment,
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.expected_to_end = False

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait(self):
        """The exit code of a process that ends by itself."""
        self.expected_to_end = True
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        """Signal the group, as a terminal does on Ctrl-C. Returns the exit code."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, number)
        try:
            self.expected_to_end = True
            return self.popen.wait(60)
        except subprocess.TimeoutExpired:
            os.killpg(self.popen.pid, signal.SIGKILL)
            raise


class Graph:
    """Use it through the ``graph`` fixture, or as ``with Graph(folder) as graph``."""

    def __init__(self, folder):
        self._folder = Path(folder)
        self._stack = contextlib.ExitStack()
        self.processes = []

    def __enter__(self):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        self.domain = self._stack.enter_context(free_domain())
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_HOME": str(self._folder / "ros_home"),
            "ROS_LOG_DIR": str(self._folder / "ros_log"),
            "PYTHONUNBUFFERED": "1",
        }
        context = rclpy.Context()
        context.init(args=[], domain_id=self.domain, initialize_logging=False)
        self._stack.callback(context.try_shutdown)
        self.node = rclpy.create_node("test", context=context, start_parameter_services=False)
        self._stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._stack.callback(self._executor.shutdown)
        self._executor.add_node(self.node)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def run(self, *command, cwd=None, environment=None):
        """Start any command in this graph. It is stopped when the graph closes."""
        log = self._folder / f"process_{len(self.processes)}.log"
        process = Process(command, self.environment | (environment or {}), log, cwd)
        self.processes.append(process)
        self._stack.callback(process.stop)
        return process

    def start(self, subcommand, *ros_args, **parameters):
        """Start ``cbf-safety-filter SUBCOMMAND --ros-args ... -p name:=value ...``."""
        pairs = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        command = (sys.executable, "-m", "cbf_safety_filter", subcommand)
        return self.run(*command, "--ros-args", *ros_args, *pairs)

    def publisher(self, message_type, topic, qos=RELIABLE):
        return self.node.create_publisher(message_type, topic, qos)

    def listen(self, message_type, topic, qos=RELIABLE):
        """A list that fills with the topic's messages while the test waits."""
        heard = []
        self.node.create_subscription(message_type, topic, lambda m: heard.append(m), qos)
        return heard

    def wait_for(self, condition, each=None, interval=0.02, timeout=PATIENCE):
        """Spin until ``condition()`` is true and return it, calling ``each()`` every interval."""
        deadline, due = time.monotonic() + timeout, 0.0
        while not (value := condition()):
            now = time.monotonic()
            if now >= due:
                died = any(
                    process.popen.poll() is not None and not process.expected_to_end
                    for process in self.processes
                )
                if (died or now > deadline) and not condition():
                    outputs = "\n".join(process.output[-3000:] for process in self.processes)
                    pytest.fail(f"{'a process ended' if died else 'timed out'}:\n{outputs}")
                due = now + interval
                if each is not None:
                    each()
            self._executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))
        return value

    def spin(self, seconds, each=None):
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() > end, each)

    def call(self, service_type, name, each=None, **request):
        client = self.node.create_client(service_type, name)
        self.wait_for(client.service_is_ready, each)
        future = client.call_async(service_type.Request(**request))
        self.wait_for(future.done, each)
        self.node.destroy_client(client)
        return future.result()


@pytest.fixture
def graph(tmp_path):
    with Graph(tmp_path) as graph:
        yield graph
