PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Python compiles the modules that it imports, which are few of those installed.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE
C_FILES = $(shell find csrc benchmarks tests -name '*.[ch]')

.PHONY: demo test notebooks docs wheel setup lint bench clean
.NOTPARALLEL: # the targets share one environment

demo: $(VENV)/core $(VENV)/with-plot
	$(BIN)/python examples/outbreak.py

test: $(VENV)/core $(VENV)/with-test
	$(BIN)/python -m pytest -m 'not slow' --numprocesses auto --maxprocesses 8 --dist worksteal

notebooks: $(VENV)/core $(VENV)/with-notebooks
	$(BIN)/python .ci/notebooks.py

docs: $(VENV)/core $(VENV)/with-docs
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/with-wheel
	PATH="$(abspath $(BIN)):$$PATH" bash .ci/wheel

setup: $(VENV)/core $(VENV)/with-dev

lint: $(VENV)/core $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

bench: $(VENV)/core $(VENV)/with-bench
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
	rm -rf $(VENV) build dist site *.egg-info nsfd/_core.*.so nsfd/_libs

# Some systems ship Python without ensurepip; there the outer pip installs one.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV) || \
	    { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

# The requirements of an extra, of the build, or of a run. The file is both the list and the stamp.
$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python .ci/requirements.py $* > $@.txt
	$(INSTALL) --requirement $@.txt
	mv $@.txt $@

# It is built in this environment, so that NumPy is installed only once.
$(VENV)/core: $(VENV)/with-build $(VENV)/with-run setup.py $(filter csrc/%,$(C_FILES))
	$(INSTALL) --no-build-isolation --no-deps --editable .
	touch $@
