import numpy as np
import pytest
from typer.testing import CliRunner

from experiments.__main__ import EXPERIMENTS, app
from experiments.publishers import Publisher
from pacing_core.errors import InputError

ADS = "advertiser: 1 rho: 0.2\nadvertiser: 2 rho: 0.1\nadvertiser: 3 rho: 0.3\n"
TYPES = (
    "type: 1 prob: 0.25 advertisers: [2] mean: [1.0] cov: [0.5]\n"
    "type: 2 prob: 0.75 advertisers: [1, 2, 3] mean: [1, 2, 3] cov: [1, 0.5, 2, 0.1, 0.8, 3]\n"
)


@pytest.fixture
def publishers(tmp_path):
    """Made-up models in the format of the real ones."""
    for number in (2, 5):
        (tmp_path / f"pub{number}-ads.txt").write_text(ADS)
        (tmp_path / f"pub{number}-types.txt").write_text(TYPES)
    return tmp_path


def reproduce(out, *arguments):
    arguments = ["--quick", "--out", out, *arguments]
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return (out / "results.md").read_text(encoding="utf-8")


def test_the_quick_form_writes_a_table_and_a_plot_for_every_experiment(tmp_path, publishers):
    results = reproduce(tmp_path, "--publishers", publishers)

    assert results.count("| Claim | Our figure |") == len(EXPERIMENTS)
    assert {plot.stem for plot in tmp_path.glob("*.png")} == set(EXPERIMENTS)
    assert "nan" not in results
    assert "0.740, 0.556, 0.474, 0.322" in results


def test_the_seed_decides_the_figures(tmp_path):
    first, again, other = (reproduce(tmp_path, "lp-options", "--seed", n) for n in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fairness"], "needs --publishers"),
        (["fairness", "--publishers", "nowhere"], "cannot read publisher 2"),
        (["fairnes"], "no experiment 'fairnes'"),
    ],
)
def test_bad_arguments_are_named(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        reproduce(tmp_path, *arguments)


def test_autocorrelated_impressions_keep_the_model_distribution(publishers):
    qualities = Publisher.read(publishers, 2).draw(np.random.default_rng(0), 2, 40_000, 0.5)
    of_second_type = (qualities > 0).all(axis=(0, 2))
    earlier, later = np.log(qualities[:, of_second_type])

    assert of_second_type.mean() == pytest.approx(0.75**2, abs=0.01)
    assert later.mean(axis=0) == pytest.approx([1, 2, 3], abs=0.05)
    expected = np.array([[1, 0.5, 0.1], [0.5, 2, 0.8], [0.1, 0.8, 3]])
    assert np.cov(later.T) == pytest.approx(expected, abs=0.08)
    assert np.corrcoef(earlier[:, 0], later[:, 0])[0, 1] == pytest.approx(0.5, abs=0.03)
