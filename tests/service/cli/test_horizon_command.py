import json

import pytest
from typer.testing import CliRunner

from pacing_core.errors import InputError
from service.cli.horizon import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_json_gives_the_ratio_and_steps_within_the_budget():
    report = json.loads(run("--min", 50, "--max", 500, "--json"))

    assert report["competitive_ratio"] == pytest.approx(0.474, abs=5e-4)
    assert report["fixed_ratio"] < report["competitive_ratio"] < report["upper_bound"]
    assert 0.99 < report["steps"][-1]["share_used"] <= 1


def test_a_table_is_printed_and_a_plot_written(tmp_path):
    assert "0.740" in run("--min", 50, "--max", 100, "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("fewest", "most"), [(0, 5), (9, 5), (1, 10**400)])
def test_an_impossible_range_is_refused(fewest, most):
    with pytest.raises(InputError, match="1 ≤ min ≤ max"):
        run("--min", fewest, "--max", most)


@pytest.mark.parametrize(("name", "cause"), [("no/plot.png", "cannot write"), ("p.doc", ".png")])
def test_a_plot_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        run("--min", 1, "--max", 2, "--plot", tmp_path / name)
