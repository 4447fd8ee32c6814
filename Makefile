PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow docs check bench-check gpu-check test-oldest

demo: .venv/installed
	$(BIN)/gmgn train poisson1d --out runs/demo --force

test: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m slow

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/mkdocs build

gpu-check: .venv/installed
	$(BIN)/python -m benchmarks.gpu_check

# The tests, with each dependency at the lower bound that pyproject.toml declares for it.
# "===" keeps out local builds of torch, such as +cpu, which PyPI's torchvision does not load with.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml | sed 's/^torch==/torch===/' > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable '.[dev]'
	.venv-oldest/bin/python -m pytest --numprocesses 2 --dist worksteal

# Runs each benchmark once, in .venv, with a machine file and results that are thrown away.
bench-check: .venv/installed
	$(BIN)/asv check --python=same
	home=$$(mktemp -d) && trap 'rm -r $$home' EXIT && export HOME=$$home GMGN_BENCH_QUICK=1 && \
	$(BIN)/asv machine --yes >/dev/null && $(BIN)/asv run --python=same --quick --dry-run --show-stderr

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
