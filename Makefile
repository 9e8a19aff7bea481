PYTHON ?= python3
BIN := .venv/bin
DATA ?= ../shared/data

.PHONY: install demo test test-oldest lint bench bench-paper bench-peers accuracy accuracy-models clean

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

# The tests on the oldest version of each dependency that pyproject.toml allows. Those have wheels for Python 3.11 and 3.12.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest -q -n 2

.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > .venv-oldest/floors.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/floors.txt --editable ".[dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA: the folder of public data sets that docs/performance.md describes.
# PARTS: some of compile, speed, batch and scaling; the default is all.
bench: install
	$(BIN)/python -m benchmarks.release $(DATA) $(if $(PARTS),--parts $(PARTS))

bench-paper: install
	$(BIN)/python -m benchmarks.speed

# CASES: a folder that `python -m benchmarks.models MODELS --keep CASES` made. MiRA's ymira must be on PATH.
bench-peers: install
	$(if $(CASES),,$(error Name the folder of cases: make bench-peers CASES=FOLDER))
	$(BIN)/python -m benchmarks.peers $(CASES)

accuracy: install
	$(BIN)/python -m benchmarks.accuracy --split tune
	$(BIN)/python -m benchmarks.accuracy --split report

# MODELS: a folder of model images in FITS that other people made, and that have shaped no choice of defaults.
accuracy-models: install
	$(if $(MODELS),,$(error Name the folder of images: make accuracy-models MODELS=FOLDER))
	$(BIN)/python -m benchmarks.models $(MODELS)

clean:
	rm -rf .venv .venv-oldest demo dist
