"""The Dockerfile's install step and the compose file's commands, run as plain processes.

Only paths, hosts, ports and Prometheus's intervals are changed. Grafana is left out.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import yaml

from service.local import free_port
from tests.harness import eventually, system_tool

ROOT = Path(__file__).parents[2]
TOOLS = Path(sysconfig.get_path("scripts"))
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
KEY = "a key of the user's own"


def read_compose(**variables):
    """The file as compose reads it: `${NAME:-default}` is filled in, the innermost first."""
    text, default = (ROOT / "docker-compose.yml").read_text(), r"\$\{(\w+):-([^${}]*)\}"
    while re.search(default, text):
        text = re.sub(default, lambda found: variables.get(found[1], found[2]), text)
    return yaml.safe_load(text)


COMPOSE = read_compose(
    PACER_API_KEY=KEY, PACER_READ_KEY="only for reading", PACER_KEY_PREFIX="mine"
)


def instructions(name):
    return re.findall(rf"^{name} +(.*)", DOCKERFILE, re.MULTILINE)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_image(folder):
    """Gives the image's environment. Dependencies are borrowed from ours, to need no network."""
    source, prefix = folder / "src", folder / "opt"
    source.mkdir()
    for *names, target in (copy.split() for copy in instructions("COPY") if "--from" not in copy):
        for name in names:
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, source / target)
    borrowed = {"PYTHONPATH": sysconfig.get_path("purelib")}
    offline = dict.fromkeys(("PIP_NO_INDEX", "PIP_NO_DEPS", "PIP_IGNORE_INSTALLED"), "1")
    offline["PIP_NO_BUILD_ISOLATION"] = "0"  # pip reads this one backwards
    path = {"PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
    install = instructions("RUN")[0].replace("/opt/pacer", str(prefix))
    run("sh", "-c", install, cwd=source, env=borrowed | offline | path)
    shutil.rmtree(source)
    settings = instructions("ENV")[0].replace("/opt/pacer", str(prefix))
    env = dict(pair.split("=") for pair in settings.replace("$PATH", os.defpath).split())
    return env | borrowed | {"PACER_HOST": "127.0.0.1", "PACER_DATA_DIR": str(folder / "data")}


class Stack:
    def __init__(self, image, folder, exits):
        self.image, self.folder, self._exits = image, folder, exits
        self.processes = {}
        self.redis_port, self.prometheus_port = free_port(), free_port()
        self.ports = [free_port(), free_port()]
        self.replicas = [self._client(port) for port in self.ports]
        self.prometheus = self._client(self.prometheus_port)
        self._moved = {
            "redis:6379": f"127.0.0.1:{self.redis_port}",
            "pacer:8000": f"127.0.0.1:{self.ports[0]}",
            "0.0.0.0:9090": f"127.0.0.1:{self.prometheus_port}",
            **{
                path: str(folder / path[1:].replace("/", "-"))
                for path in ("/etc/prometheus", "/prometheus", "/run/pacer-api-key", "/tmp/nightly")
            },
            "/data": str(folder),
            "/charges": str(folder / "charges"),
        }

    def _client(self, port):
        # No connection is kept, so that requests spread over the workers.
        headers = {"authorization": f"Bearer {KEY}", "connection": "close"}
        url = f"http://127.0.0.1:{port}"
        client = httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=30)
        return self._exits.enter_context(client)

    def local(self, text):
        names = "|".join(map(re.escape, self._moved))
        return re.sub(rf"(?<!\w)({names})", lambda found: self._moved[found[0]], text)

    def env(self, service, **more):
        own = COMPOSE["services"][service].get("environment", {})
        return (
            self.image | {name: self.local(str(value or "")) for name, value in own.items()} | more
        )

    def start(self, name, command, env=None):
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = process = subprocess.Popen(
                command, env=env, cwd=self.folder, stdout=log, stderr=log, start_new_session=True
            )
        self._exits.callback(_stop, process)

    def command(self, service):
        return [self.local(word) for word in COMPOSE["services"][service]["command"]]

    def start_pacer(self, service, name=None, **env):
        (default,) = instructions("ENTRYPOINT")
        entrypoint = COMPOSE["services"][service].get("entrypoint", json.loads(default))
        self.start(name or service, entrypoint + self.command(service), self.env(service, **env))

    def passes(self, check, **env):
        done = subprocess.run(check, env=self.image | env, capture_output=True, timeout=30)
        return done.returncode == 0

    def image_is_healthy(self, port):
        check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
        return self.passes(check, PACER_PORT=str(port))

    def answers(self, client, path):
        for name, process in self.processes.items():
            assert process.poll() is None, (self.folder / f"{name}.log").read_text()
        with suppress(httpx.TransportError):
            return client.get(path).is_success

    def query(self, expression):
        reply = self.prometheus.get("/api/v1/query", params={"query": expression})
        assert reply.is_success, (expression, reply.text)
        return [float(series["value"][1]) for series in reply.json()["data"]["result"]]


def _stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGTERM)
    process.wait()


def _configure_prometheus(stack):
    folder = Path(shutil.copytree(ROOT / "deploy/prometheus", stack.local("/etc/prometheus")))
    config = yaml.safe_load(stack.local((folder / "prometheus.yml").read_text()))
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] += [f"127.0.0.1:{stack.ports[1]}"]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    for mount in COMPOSE["services"]["prometheus"]["configs"]:
        Path(stack.local(mount["target"])).write_text(
            COMPOSE["configs"][mount["source"]]["content"]
        )


@contextmanager
def compose_up(image, folder):
    """With a second replica of the service, which Prometheus scrapes too."""
    redis, prometheus = system_tool("redis-server"), system_tool("prometheus")
    with ExitStack() as exits:
        stack = Stack(image, folder, exits)
        loopback = ["--bind", "127.0.0.1", "--port", str(stack.redis_port)]
        stack.start("redis", [redis, *stack.command("redis")[1:], *loopback])
        _configure_prometheus(stack)
        stack.start("prometheus", [prometheus, *stack.command("prometheus")])
        for port in stack.ports:
            stack.start_pacer("pacer", f"pacer-{port}", PACER_PORT=str(port))
        eventually(lambda: all(stack.answers(replica, "/readyz") for replica in stack.replicas), 90)
        stack.start_pacer("nightly")
        stack.start_pacer("traffic")
        stack.start_pacer("export")
        eventually(lambda: stack.answers(stack.prometheus, "/-/ready"))
        wins = 'sum(rate(pacer_notices_total{outcome="booked"}[1m])) > 0'
        eventually(lambda: stack.answers(stack.replicas[0], "/readyz") and stack.query(wins), 90)
        yield stack
