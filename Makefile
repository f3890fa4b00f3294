PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench papers

demo: .venv/ready
	$(BIN)/raysopt run jobs/quickstart.yaml --out results/quickstart

test: .venv/ready
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/ready .peers/ready
	$(BIN)/python benchmarks/speed --peers .peers/bin/python

papers: .venv/ready
	$(BIN)/python benchmarks/papers

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@

# The peers pin other versions, so they live apart from the product.
.peers/ready: benchmarks/requirements.txt
	$(PYTHON) -m venv .peers
	.peers/bin/pip install -q -r $<
	touch $@
