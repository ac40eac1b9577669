PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
CONFIGS := $(basename $(notdir $(wildcard experiments/*.toml)))
# The further seeds behind docs/tasks.md.
SEEDED := $(foreach task,menu codewords-start codewords-users-start free-beam mobile no-belief,$(task)-seed1 $(task)-seed2)
RUNS := $(CONFIGS) $(SEEDED)

# The install compiles no bytecode. Unless Python may keep it, every process compiles torch and numba again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: bench test lint docs wheel agents schedules install $(RUNS)

bench: $(READY)
	$(BIN)/hmbt bench --json out/bench.json

test: $(READY)
	OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open out/manual/index.html"

wheel: $(READY)
	bash .ci/check-install

# Every training run behind the shipped agents and the manual. `make -j2 agents` uses two cores.
agents: $(RUNS)

default: default-start
igas: default
generic: offgrid
codewords codewords-radio-start codewords-users-start: codewords-start
general-start: codewords
general: general-start
codewords-radio: codewords-radio-start
codewords-users: codewords-users-start
codewords-users-start-seed1: codewords-start-seed1
codewords-users-start-seed2: codewords-start-seed2
codewords-users-start-seed%: private START = --hyper start_from=runs/$(subst -users,,$@)

$(CONFIGS): $(READY)
	$(BIN)/hmbt train --config experiments/$@.toml --out runs/$@

$(SEEDED): $(READY)
	$(BIN)/hmbt train --config experiments/$(firstword $(subst -seed, ,$@)).toml --seed $(lastword $(subst -seed, ,$@)) $(START) --out runs/$@

# The shipped schedules. Each is named after its family and its slots.
SCHEDULES := default-96 default-128 default-192 default-235 default-256 offgrid-96 offgrid-192 analog-96 analog-128 analog-192
FOR_offgrid := --env HMBTrainingOffGrid-v0
FOR_analog := --set rf_chains=1 phase_bits=3

schedules: $(SCHEDULES:%=runs/schedules/%/schedule.npz)

runs/schedules/%/schedule.npz: $(READY)
	$(BIN)/hmbt design $(FOR_$(firstword $(subst -, ,$*))) --set budget=$(lastword $(subst -, ,$*)) --compact --out $(@D)

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hmbt-gym needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@
