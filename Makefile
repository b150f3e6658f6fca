PYTHON ?= python3
BIN := .venv/bin
LOWEST_TESTS := tests/service/http/test_access.py tests/service/http/test_metrics.py \
	tests/service/http/test_shortcut.py tests/pacing_core/traces/test_formats.py \
	tests/service/store/test_managed_redis.py::test_the_manuals_least_acl_is_enough \
	tests/service/cli/test_plan_and_backtest.py

.PHONY: demo serve test test-lowest test-containers lint

demo: .venv/ready
	$(BIN)/pacer demo

serve: .venv/ready
	$(BIN)/pacer serve

test: .venv/ready
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# A short run on the oldest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--constraint .venv-lowest/constraints.txt \
		--editable . pytest pytest-asyncio hypothesis psutil xlsxwriter
	.venv-lowest/bin/pytest $(LOWEST_TESTS)

# Needs Docker, so it is not part of .ci/run.
test-containers:
	tests/deploy/containers.sh

lint: .venv/ready
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	luacheck --quiet service loadtest
	tsc

.venv/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pacer needs Python 3.11+: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
