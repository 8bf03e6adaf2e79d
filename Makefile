PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin

.PHONY: demo test validate lint types bench docs examples notebooks

demo: $(VENV)/.core
	$(BIN)/bayeswarp demo

# Tests start many processes, which would each byte-compile the package.
test validate examples: export PYTHONDONTWRITEBYTECODE =

test: $(VENV)/.test
	$(BIN)/pytest -n $(WORKERS) --dist loadgroup

# -rP shows the figures that the tests print.
validate: $(VENV)/.validate
	$(BIN)/python tests/validate.py $(ONLY) -n $(WORKERS) --dist loadfile -v -raP --durations=20

lint: $(VENV)/.lint types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: $(VENV)/.lint
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

# Only modules that have examples are collected, as others import optional packages.
examples: $(VENV)/.test $(VENV)/.notebooks
	MPLBACKEND=agg $(BIN)/pytest --doctest-modules --durations=10 \
		$$(grep -rl --include='*.py' '>>>' bayeswarp) tests/docs/run_examples.py

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter nbconvert --execute --to notebook --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

$(VENV)/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayeswarp needs Python 3.11 or later; set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# One stamp for each extra.
$(addprefix $(VENV)/.,test validate lint jax bench dask docs notebooks): $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
