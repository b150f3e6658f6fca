import re
from pathlib import Path

from service.config import DEMO_KEY, Config
from tests.deploy.stack import COMPOSE, KEY, ROOT, TOOLS, instructions, read_compose, run
from tests.harness import eventually, system_tool

SERVICES = COMPOSE["services"]


def test_the_dockerfile_and_the_compose_file_pass_their_linters():
    run(TOOLS / "hadolint", ROOT / "Dockerfile")
    schema = "--builtin-schema", "vendor.compose-spec"
    run(TOOLS / "check-jsonschema", *schema, ROOT / "docker-compose.yml")


def test_images_are_pinned_ports_are_on_loopback_and_mounts_exist():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    for image in images + instructions("FROM"):
        assert re.search(r":v?\d+\.\d+\.\d+", image)
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_dir()


def test_every_process_gets_every_setting_of_the_users():
    # The stack decides the first four, and the rest would have no effect in it.
    fixed = {"host", "port", "redis_url", "nightly", "data_dir", "fsync", "allow_no_key"}
    mine = {f"PACER_{name.upper()}": f"my {name}" for name in Config.model_fields.keys() - fixed}
    ours = [service for service in read_compose(**mine)["services"].values() if "build" in service]
    assert len(ours) == 4 and all(
        service["environment"].items() >= mine.items() for service in ours
    )


def test_the_default_key_is_the_one_that_the_service_guards_against():
    assert read_compose()["services"]["pacer"]["environment"]["PACER_API_KEY"] == DEMO_KEY


def test_prometheus_has_the_least_key_that_there_is():
    for mine in ({}, {"PACER_API_KEY": "a", "PACER_READ_KEY": "r"}, {"PACER_API_KEY": "a"}):
        compose = read_compose(**mine)
        key, service = compose["configs"]["read-key"]["content"], compose["services"]["pacer"]
        assert key == service["environment"]["PACER_READ_KEY"]
        assert (key == service["environment"]["PACER_API_KEY"]) == (len(mine) == 1)


def test_the_build_context_holds_what_the_dockerfile_copies():
    copies = [copy.split()[:-1] for copy in instructions("COPY") if "--from" not in copy]
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert set(allowed) == {name for names in copies for name in names}


def test_the_image_runs_its_own_copy_of_pacer_and_not_as_root(image, tmp_path):
    where = run("python", "-c", "import service; print(service.__file__)", env=image, cwd=tmp_path)
    assert where.startswith(image["PATH"].partition("/bin")[0])
    assert int(instructions("USER")[-1].partition(":")[0]) > 0


def test_the_image_ships_the_status_page(stack):
    for file in (ROOT / "service/http/status/static").iterdir():
        assert stack.replicas[0].get(f"/static/{file.name}").content == file.read_bytes()


def test_the_health_check_tells_pacer_from_anything_else(stack):
    assert stack.image_is_healthy(stack.ports[0])
    assert not stack.image_is_healthy(stack.prometheus_port)


def test_the_nightly_job_runs_and_shows_in_the_metrics(stack):
    check = [stack.local(word) for word in SERVICES["nightly"]["healthcheck"]["test"][1:]]
    eventually(lambda: stack.passes(check))
    eventually(lambda: stack.query("time() - pacer_nightly_last_success_timestamp_seconds < 300"))


def test_the_export_writes_the_demos_charges(stack):
    folder = Path(stack.local("/charges"))
    eventually(lambda: any(",impression," in path.read_text() for path in folder.glob("*.csv")))


def test_metrics_follow_the_conventions(stack):
    run(system_tool("promtool"), "check", "metrics", input=stack.replicas[0].get("/metrics").text)


def test_logs_have_no_line_per_request_no_warning_and_no_key(stack):
    log = (stack.folder / f"pacer-{stack.ports[0]}.log").read_text()
    assert 0 < len(log.splitlines()) < 10
    assert "persistence" not in log and "evict" not in log and KEY not in log
