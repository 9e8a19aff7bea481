PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench accuracy clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q painter_cli
	touch $@

demo: install
	mkdir -p demo
	$(BIN)/painter reconstruct sample_data/two_stars.oifits --output demo/two_stars.cube.fits --report --overwrite
	$(BIN)/painter compare demo/two_stars.cube.fits sample_data/two_stars.truth.fits --png demo/two_stars.png --overwrite

test: install
	$(BIN)/pytest -q -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# CASES: OIFITS files to race the peers on, each with its NAME.truth.fits beside it.
bench: install
	$(BIN)/python -m benchmarks.speed $(CASES)

accuracy: install
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf .venv demo dist
