PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check bench-check

demo: .venv/installed
	$(BIN)/gmgn train poisson1d --out runs/demo --force

test: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs each benchmark once, in .venv, with a machine file and results that are thrown away.
bench-check: .venv/installed
	$(BIN)/asv check --python=same
	home=$$(mktemp -d) && trap 'rm -r $$home' EXIT && export HOME=$$home GMGN_BENCH_QUICK=1 && \
	$(BIN)/asv machine --yes >/dev/null && $(BIN)/asv run --python=same --quick --dry-run --show-stderr

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
