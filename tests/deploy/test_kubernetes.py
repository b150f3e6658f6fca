import pytest
import yaml
from typer.main import get_command

from service.cli.main import build
from service.config import Config
from service.server import KILL_AFTER_S
from tests.deploy.stack import ROOT, TOOLS, instructions, run
from tests.harness import worker

FOLDER = ROOT / "deploy/kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
FILES = [FOLDER / name for name in (*KUSTOMIZATION["resources"], "secret.example.yaml")]
ITEMS = {path.stem: yaml.safe_load(path.read_text()) for path in FILES}
SERVING, EXPORT = (ITEMS[name]["spec"]["template"] for name in ("deployment", "export"))
NIGHTLY = ITEMS["nightly"]["spec"]["jobTemplate"]["spec"]["template"]


def options_of(pod):
    """Raises if the command line would refuse the container's arguments."""
    name, *args = pod["spec"]["containers"][0]["args"]
    return get_command(build((name,))).commands[name].make_context(name, args).params


def test_the_manifests_are_valid():
    assert set(FILES) == set(FOLDER.glob("*.yaml")) - {FOLDER / "kustomization.yaml"}
    report = run(TOOLS / "kubernetes-validate", "--strict", *FILES)
    assert report.count("passed") == len(FILES)


def test_the_service_and_the_disruption_budget_select_only_serving_pods():
    budget = ITEMS["disruption-budget"]["spec"]["selector"]["matchLabels"]
    for selector in (ITEMS["service"]["spec"]["selector"], budget):
        assert selector.items() <= SERVING["metadata"]["labels"].items()
        for pod in (NIGHTLY, EXPORT):
            assert not selector.items() <= pod["metadata"]["labels"].items()


@pytest.mark.parametrize("pod", [SERVING, NIGHTLY, EXPORT], ids=["serving", "nightly", "export"])
def test_pods_fit_the_image_and_the_secret(pod):
    (container,) = pod["spec"]["containers"]
    assert container["image"] == KUSTOMIZATION["images"][0]["name"]
    assert instructions("USER")[-1].startswith(f"{pod['spec']['securityContext']['runAsUser']}:")
    assert pod["spec"]["enableServiceLinks"] is False
    secret = ITEMS["secret.example"]["stringData"]
    assert {name.removeprefix("PACER_").lower() for name in secret} <= set(Config.model_fields)
    assert container["envFrom"] == [{"secretRef": {"name": "pacer"}}]
    assert all(
        env["valueFrom"]["secretKeyRef"]["key"] in secret for env in container.get("env", [])
    )


def test_the_export_reads_the_service_and_writes_to_its_claim():
    options, service = options_of(EXPORT), ITEMS["service"]
    assert (
        options["url"]
        == f"http://{service['metadata']['name']}:{service['spec']['ports'][0]['port']}"
    )
    (container,) = EXPORT["spec"]["containers"]
    mounted = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
    volumes = {volume["name"]: volume for volume in EXPORT["spec"]["volumes"]}
    claim = volumes[mounted[container["args"][1]]]["persistentVolumeClaim"]["claimName"]
    assert claim == ITEMS["charges"]["metadata"]["name"]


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
