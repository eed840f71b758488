# Needs Python 3.11 or later. Everything is installed into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Those that wait on servers go first, while there is arithmetic left to fill the cores.
TESTS ?= tests/system tests/app tests/library
WHICH ?= not slow

.PHONY: demo serve test test-slow lint lint-page benchmark pins

demo: .venv/installed
	$(BIN)/smallarea demo

serve: .venv/installed
	$(BIN)/smallarea serve

test: .venv/installed-test
	@# The tests start hundreds of processes, which would each compile the source where Python may not cache it.
	$(BIN)/python -m compileall -q smallarea smallarea_command app worker migrations
	@# The other installed plugins are not used, and take seconds to load in each process.
	$(BIN)/pytest --disable-plugin-autoload -p xdist --numprocesses 3 --dist loadgroup -m "$(WHICH)" $(TESTS)

# Simulations and sweeps over every method, and all that starts servers of its own: kills, upgrades, installation and the page.
test-slow: .venv/generator/installed
	$(MAKE) test WHICH=slow

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

# Needs Node.js. The vendored libraries must be those of package.json, unchanged.
lint-page: node_modules
	npx biome ci
	npx tsc
	for file in preact/dist/preact preact/hooks/dist/hooks htm/dist/htm; do \
		cmp node_modules/$$file.umd.js app/web/static/vendor/$${file##*/}.umd.js || exit; done

node_modules: package-lock.json
	npm ci --silent
	@touch $@

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks.speed

# Re-pin every dependency. Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--output-file constraints.txt pyproject.toml
	echo openapi-python-client | uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--output-file tests/generator.txt -

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "smallarea needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# The generator of API clients needs older versions of httpx and typer, so it has an environment of its own.
.venv/generator/installed: tests/generator.txt | $(BIN)/python
	$(BIN)/python -m venv --without-pip $(@D)
	$(BIN)/python -m pip --python $(@D) install --quiet --disable-pip-version-check --no-compile --requirement $<
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/installed
