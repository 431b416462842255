# Every target first installs what it lacks, and says so.
BIN := .venv/bin
ROOT := scripts/as-root
PYTEST := -m pytest -q -n auto --maxprocesses 4
SOURCE := mplste topologies te_apps controller
# The tests start Python hundreds of times, on cores that they keep busy already.
unexport PYTHONDONTWRITEBYTECODE
unit-test mininet-test test-kernel: export OPENBLAS_NUM_THREADS := 1

.PHONY: help install demo test lint unit-test mininet-test test-kernel test-pythons bench soak
.PHONY: soak-standby constraints ryu osken-manager lab-tools test-packages test-tools
.NOTPARALLEL:

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 15

install: lab-tools ## Install mplste into .venv, and the system packages of the lab
	@scripts/python-env .venv '>=3.11' lab

demo: install ## A narrated run on NSFNET, in Mininet
	@$(ROOT) $(BIN)/mplste demo

test: test-packages lint unit-test mininet-test ## Every check and test, on the userspace datapath

lint: test-tools ## ruff, strict mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

unit-test: test-tools ## The doctests and tests/; needs no root
	$(BIN)/python $(PYTEST) --dist worksteal --doctest-modules $(SOURCE) tests

# The tests of one file share a lab, so they stay in one worker. They wait for half of their time,
# so there is one worker more than there are cores.
mininet-test: test-packages test-tools ryu osken-manager ## Real packets through Open vSwitch
	$(ROOT) --if-possible $(BIN)/python $(PYTEST) -n $$(($$(nproc) + 1)) \
		-p no:cacheprovider --dist loadfile mininet_tests

# With KERNEL_FLAGS=--if-possible, a processor that cannot run User-Mode Linux is a warning.
test-kernel: test-tools ## Mininet tests on the kernel datapath, in User-Mode Linux if need be
	@scripts/system-packages lab routers
	scripts/with-kernel-datapath $(KERNEL_FLAGS) env TEST_DATAPATH=kernel \
		$(BIN)/python -m pytest -q --durations 5 -p no:cacheprovider @mininet_tests/kernel.txt

test-pythons: ## The unit tests on Python 3.11 with PuLP 3, and on 3.12 or newer with PuLP 4
	@scripts/python-env .venv-pulp3 '==3.11.*' test 'pulp<4'
	.venv-pulp3/bin/python $(PYTEST) --dist worksteal tests
	@scripts/python-env .venv-pulp4 '>=3.12' test 'pulp>=4'
	.venv-pulp4/bin/python $(PYTEST) --dist worksteal tests

bench: test-packages test-tools ryu ## Every benchmark beside its baseline; ONLY=repair picks one
	$(ROOT) --if-possible $(BIN)/python -m benchmarks $(ONLY)

soak: lab-tools test-tools ## Random faults among requests, in the lab
	$(ROOT) $(BIN)/python -m benchmarks.soak

soak-standby: test-packages test-tools ## The soak with a standby and etcd, simulated and in the lab
	$(BIN)/python -m benchmarks.soak_simulated
	$(ROOT) $(BIN)/python -m benchmarks.soak_standby

ryu: ## Install mplste with original Ryu into .venv-ryu
	@scripts/python-env .venv-ryu '==3.11.*' ryu,lab

# os-ken 4 dropped osken-manager.
osken-manager: ## Install mplste with the last os-ken that has osken-manager into .venv-osken
	@scripts/python-env .venv-osken '==3.11.*' lab os-ken==3.1.1

constraints: ## Pin the newest versions in constraints.txt
	@scripts/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--build-constraints scripts/ryu-build.txt --no-header --no-annotate --upgrade -o constraints.txt

lab-tools:
	@scripts/system-packages lab

test-packages:
	@scripts/system-packages --if-possible lab routers browser etcd

test-tools:
	@scripts/python-env .venv '>=3.11' test
