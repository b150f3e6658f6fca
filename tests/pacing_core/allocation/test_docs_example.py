import re
from pathlib import Path

PAGE = Path(__file__).parents[3] / "docs" / "allocation.md"


def test_the_example_in_the_docs_runs():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    names = {}

    exec(example, names)

    assert 0.98 < names["outcome"].objective / names["best"].objective <= 1
