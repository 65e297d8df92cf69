PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
C_FILES = $(shell find csrc benchmarks tests -name '*.[ch]')

.PHONY: demo test notebooks setup lint bench clean

demo: setup
	$(BIN)/python examples/outbreak.py

test: setup
	$(BIN)/python -m pytest -m 'not slow'

notebooks: setup
	$(BIN)/python .ci/notebooks.py

setup: $(VENV)/installed

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

bench: setup
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	-$(BIN)/python -m pip install --quiet --only-binary heyoka heyoka
	-$(BIN)/python -m pip install --quiet numbalsoda # it needs a Fortran compiler
	$(BIN)/python benchmarks/sweeps.py
	$(BIN)/python benchmarks/fixed_step.py
	$(BIN)/python benchmarks/strata.py
	$(BIN)/python benchmarks/events.py
	$(BIN)/python benchmarks/fitting.py
	$(BIN)/python benchmarks/analysis.py
	$(BIN)/python benchmarks/schemes.py
	$(BIN)/python benchmarks/work_precision.py
	$(if $(STIFF),$(BIN)/python benchmarks/stiff.py $(STIFF))

clean:
	rm -rf $(VENV) build dist *.egg-info nsfd/_core.*.so nsfd/_libs

# Some systems ship Python without ensurepip; there the outer pip installs one.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || \
	    { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

$(VENV)/installed: pyproject.toml setup.py $(filter csrc/%,$(C_FILES)) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
