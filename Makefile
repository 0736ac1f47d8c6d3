PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml $(shell find api approximations chains discretize model tables -name '*.py') \
	$(wildcard api/web/static/* api/web/templates/*)

.PHONY: demo web test quick oldest lint bench packages clean

demo: $(VENV)/core
	$(BIN)/impatient solve --arrival 'gamma(shape=2, mean=1)' --service 'lognormal(mean=1, sigma=1)' \
		--patience 'weibull(shape=1.5, scale=3)'
	$(BIN)/impatient table cosmetatos-prastacos-1

web: $(VENV)/web
	$(BIN)/impatient web

test: $(VENV)/dev
	$(BIN)/pytest -n 2 --dist worksteal -rfEs

# All but the tests in tests/slow.txt.
quick: $(VENV)/dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow'

# The same on the oldest numpy and scipy that we declare. pip finds versions of the other packages that suit them.
oldest:
	pins=$$($(PYTHON) .ci/oldest.py) && $(MAKE) quick VENV=$(VENV)-oldest PINS="$$pins"

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p impatient

bench: $(VENV)/bench
	$(BIN)/python benchmarks/run.py $(SUITES)

# Installs each of FROM (wheel, sdist, git) outside the checkout, runs the main job and starts the page.
FROM ?= wheel sdist git
packages:
	$(PYTHON) .ci/packages.py $(FROM)

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist *.egg-info

# Whatever its name, git and ruff must pass over the environment.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	echo '*' > $(VENV)/.gitignore

# The folders install under other names, so the tests and mypy use a real install, redone when a source changes.
# pip would compile on one core, and the dependencies' own tests too. A file that fails to compile does no harm.
EXTRAS_dev := [dev,web,dask]
EXTRAS_web := [web]
EXTRAS_bench := [bench]
$(VENV)/core $(VENV)/web $(VENV)/dev $(VENV)/bench: $(SOURCES) | $(BIN)/python
	rm -rf build
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check '.$(EXTRAS_$(@F))' $(PINS)
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib
	touch $@
