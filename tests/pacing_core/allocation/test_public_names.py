import subprocess
import sys

from pacing_core import allocation

PUBLIC = {
    "applications": "Assortments Auctions Divisible Options ProportionalMatching",
    "regularizers": "NO_REGULARIZER AboveTarget BelowTarget EntropyLoss L1Loss LoadBalancing "
    "MaxMinFairness NegativeMaxLoss Regularizer SantaClaus SquaredLoss",
    "resolving": "Epochs Resolve Restart",
    "targets": "Remaining even fixed_sequence optimal_sequence proportional_sequence upper_bound",
    "updates": "FTRL Adagrad Adam GradientDescent MultiplicativeWeights",
}


def test_the_public_names_do_not_change_by_accident():
    assert set(allocation.__all__) == {"allocate", "hindsight_optimum", *PUBLIC}
    for module, names in PUBLIC.items():
        assert set(getattr(allocation, module).__all__) == set(names.split())


def test_importing_loads_no_heavy_library():
    code = "import sys, pacing_core.allocation; print({'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
