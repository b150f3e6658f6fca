"""The client's own wheel, which must live beside pacer's and without it."""

import os
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import httpx
import pytest
from hatchling.builders.wheel import WheelBuilder

import pacer_client

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    def build(project):
        folder = str(tmp_path_factory.mktemp("wheel"))
        [path] = WheelBuilder(str(project)).build(directory=folder, versions=["standard"])
        return zipfile.ZipFile(path)

    with build(ROOT / "pacer_client") as alone, build(ROOT) as whole:
        yield {"alone": alone, "whole": whole}


def test_alone_it_needs_only_httpx_and_shares_no_file_with_pacer(wheels):
    alone, whole = (set(wheel.namelist()) for wheel in wheels.values())
    [metadata] = [wheels["alone"].read(name) for name in alone if name.endswith("METADATA")]
    assert message_from_bytes(metadata).get_all("Requires-Dist") == ["httpx>=0.27"]
    assert not alone & whole


def test_each_wheel_has_the_projects_licence(wheels):
    for wheel in wheels.values():
        [name] = [name for name in wheel.namelist() if name.endswith("-info/licenses/LICENSE")]
        assert wheel.read(name) == (ROOT / "LICENSE").read_bytes()


@pytest.mark.parametrize(
    ("installed", "package"),
    [("alone", "_pacer_client"), ("whole", "pacer_client"), ("alone whole", "pacer_client")],
)
def test_it_imports_from_either_wheel_and_pacers_own_copy_wins(
    wheels, tmp_path, installed, package
):
    for name in installed.split():
        wheels[name].extractall(tmp_path)
    code = "import pacer_client as c; c.Client().close(); print(c.Client.__module__, *c.__all__)"
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", code],  # without site, an editable pacer is out of sight
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(httpx.__file__).parents[1])},
        text=True,
    )
    assert printed.split() == [f"{package}._clients", *pacer_client.__all__]
