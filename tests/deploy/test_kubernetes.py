import pytest
import yaml
from typer.main import get_command

from service.cli import nightly, serve
from service.config import Config
from service.server import KILL_AFTER_S
from tests.deploy.stack import ROOT, TOOLS, instructions, run
from tests.harness import worker

FOLDER = ROOT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
FILES = [FOLDER / name for name in (*KUSTOMIZATION["resources"], "secret.example.yaml")]
KINDS = {item["kind"]: item for item in (yaml.safe_load(path.read_text()) for path in FILES)}
SERVING = KINDS["Deployment"]["spec"]["template"]
NIGHTLY = KINDS["CronJob"]["spec"]["jobTemplate"]["spec"]["template"]


def options_of(pod):
    """Raises if the command line would refuse the container's arguments."""
    name, *args = pod["spec"]["containers"][0]["args"]
    return (
        get_command({"serve": serve, "nightly": nightly}[name].app).make_context(name, args).params
    )


def test_the_manifests_are_valid():
    assert set(FILES) == set(FOLDER.glob("*.yaml")) - {FOLDER / "kustomization.yaml"}
    report = run(TOOLS / "kubernetes-validate", "--strict", *FILES)
    assert report.count("passed") == len(FILES)


def test_the_service_and_the_disruption_budget_select_only_serving_pods():
    budget = KINDS["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"]
    for selector in (KINDS["Service"]["spec"]["selector"], budget):
        assert selector.items() <= SERVING["metadata"]["labels"].items()
        assert not selector.items() <= NIGHTLY["metadata"]["labels"].items()


@pytest.mark.parametrize("pod", [SERVING, NIGHTLY], ids=["serving", "nightly"])
def test_pods_fit_the_image_and_the_secret(pod):
    (container,) = pod["spec"]["containers"]
    assert container["image"] == KUSTOMIZATION["images"][0]["name"]
    assert instructions("USER")[-1].startswith(f"{pod['spec']['securityContext']['runAsUser']}:")
    assert pod["spec"]["enableServiceLinks"] is False
    secret = KINDS["Secret"]["stringData"]
    assert {name.removeprefix("PACER_").lower() for name in secret} <= set(Config.model_fields)
    assert all(env["valueFrom"]["secretKeyRef"]["key"] in secret for env in container["env"])


def test_only_the_cron_job_plans_and_a_pod_has_time_to_drain():
    serving = options_of(SERVING)
    assert serving["nightly"] is False and options_of(NIGHTLY)["due_only"]
    assert (
        SERVING["spec"]["terminationGracePeriodSeconds"] > serving["drain_seconds"] + KILL_AFTER_S
    )


async def test_probes_need_no_key(redis_url):
    (container,) = SERVING["spec"]["containers"]
    async with worker(redis_url, api_key="secret") as pacer:
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            await pacer.ok("GET", container[probe]["httpGet"]["path"])
