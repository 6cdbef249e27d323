# Needs Python 3.10 to 3.12 and a package index. uv goes into .tools, and the environment into .venv.

SUPPORTED := import sys; (3, 10) <= sys.version_info < (3, 13) and print(sys.executable)
PYTHON ?= $(firstword $(foreach name,python3 python3.12 python3.11 python3.10,$(shell $(name) -c "$(SUPPORTED)" 2>/dev/null)))
VENV ?= .venv
# More extras for the environment, such as EXTRAS=cluster,deep.
EXTRAS ?= lava

UV := .tools/bin/uv
BIN := $(VENV)/bin
READY := $(VENV)/.ready-$(EXTRAS)

# uv installs no bytecode, so with this set every command would compile SciPy and Numba again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lengthy lint docs reference install results liquids classifier constraints

demo: $(READY)
	$(BIN)/spikebeat demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal

test-lengthy: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal -m lengthy

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

# Any warning fails, such as for a broken link or anchor.
docs: $(READY) $(VENV)/.ready-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

# docs/reference/command-line.md, from the commands' help.
reference: $(READY)
	$(BIN)/python -m docs.command_line

# An environment of its own, since the papers' networks need torch.
results:
	@test -d "$(DATA)" || { echo "Name the folder that holds mitdb/ and the other databases: make results DATA=DIR"; exit 1; }
	$(MAKE) install VENV=.venv-deep EXTRAS=lava,deep,baselines
	.venv-deep/bin/python -m benchmarks.results --fresh --data "$(DATA)"

# The shipped liquids go on from those of release 0.1.0, whose own `make liquids` trained them from random weights.
# CxQuad's is too weak for poor electrodes and heavy noise: learning those too costs it beats on clean records.
SHIPPED := src/spikebeat/tasks/ecg/shipped
START_COMMIT := 72e72df
RECORDS = $(BIN)/python -m spikebeat.tasks.ecg.train.held_out "$(DATA)"
TRAIN = tr '\n' '\0' | xargs -0 $(BIN)/spikebeat train liquid --noise "$(DATA)/noise" --overwrite
liquids: $(READY)
	mkdir -p build
	for name in loihi-96 loihi-48 loihi-24 cxquad-128; do \
		git show $(START_COMMIT):$(SHIPPED)/$$name.npz > build/$$name.npz || exit; done
	$(RECORDS) | $(TRAIN) --start-from build/loihi-96.npz --seed 0 --updates 60000 --out build/first-stage.npz
	$(RECORDS) | $(TRAIN) --start-from build/first-stage.npz --seed 1 --updates 20000 --noise-gain 1.4 \
		--out $(SHIPPED)/loihi-96.npz
	$(RECORDS) | $(TRAIN) --start-from build/loihi-48.npz --seed 0 --updates 16000 --out $(SHIPPED)/loihi-48.npz
	$(RECORDS) | $(TRAIN) --start-from build/loihi-24.npz --seed 0 --updates 60000 --out $(SHIPPED)/loihi-24.npz
	$(RECORDS) | grep -E '/(mitdb|svdb|incart)/[^/]+$$' | $(TRAIN) --start-from build/cxquad-128.npz --seed 0 \
		--updates 24000 --noise-gain 0.5 --target cxquad --out $(SHIPPED)/cxquad-128.npz

# The shipped classifier. Its neuron af learns from no record of MIT-BIH, so the protocols may use it; the other half of
# the hand-held strips is for testing. It finds those strips' beats with the default liquid, so make that first.
classifier: $(READY)
	$(BIN)/spikebeat train af "$(DATA)/ltafdb" "$(DATA)/svdb" "$(DATA)"/handheld/A0[0-3]*.hea \
		--seed 0 --overwrite --out $(SHIPPED)/af.npz
	$(BIN)/spikebeat train classifier "$(DATA)/mitdb" "$(DATA)/svdb" "$(DATA)/incart" --exclude 208 \
		--rhythms "$(DATA)/vfdb" --noise "$(DATA)/noise/em" --noise "$(DATA)/noise/ma" \
		--seed 0 --overwrite --out $(SHIPPED)/classifier.npz
	$(BIN)/spikebeat train classifier "$(DATA)/mitdb" "$(DATA)/svdb" "$(DATA)/incart" --exclude 208 \
		--rhythms "$(DATA)/vfdb" --noise "$(DATA)/noise/em" --noise "$(DATA)/noise/ma" \
		--target cxquad --seed 0 --overwrite --out $(SHIPPED)/classifier-cxquad.npz

constraints: | $(UV)
	$(UV) export --quiet --all-extras --all-groups --no-hashes --no-emit-project --no-header --no-annotate --output-file constraints.txt

# uv does not read pip's settings, so hand it the index that pip was told to use.
$(READY): PACKAGES = --group dev --editable ".[$(EXTRAS)]"
$(VENV)/.ready-docs: PACKAGES = --group docs
$(READY) $(VENV)/.ready-docs: pyproject.toml constraints.txt | $(UV)
	test -x $(BIN)/python || $(UV) venv --quiet --python "$(PYTHON)" $(VENV)
	index="$${PIP_INDEX_URL:-$$("$(PYTHON)" -m pip config get global.index-url 2>/dev/null)}"; \
	test -z "$$index" || export UV_DEFAULT_INDEX="$${UV_DEFAULT_INDEX:-$$index}"; \
	$(UV) pip install --quiet --python $(VENV) --constraint constraints.txt $(PACKAGES)
	touch $@

$(UV):
	@test -n "$(PYTHON)" || { echo "spikebeat needs Python 3.10, 3.11 or 3.12. Name one with PYTHON=."; exit 1; }
	{ "$(PYTHON)" -m venv .tools && .tools/bin/python -m pip install --quiet uv; } \
		|| { rm -rf .tools && "$(PYTHON)" -m pip install --quiet --target .tools uv; }
