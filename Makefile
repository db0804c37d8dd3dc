BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

FOLDERS := meshes forms kernels solvers files models experiments
LINKS := build/links

.PHONY: demo test verify bench lint setup pins

demo: setup
	"$(BIN)/mpirun" -n 2 "$(BIN)/cryofem" run ismip-hom experiment=A length=80km \
		--out runs/demo --overwrite

test: setup
	"$(BIN)/python" -m pytest -n 2 --dist loadfile
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" -m pytest -q -p no:cacheprovider -m "mpi and not verify"

verify: setup
	rm -rf build/verify
	"$(BIN)/python" -m pytest tests -n 2 --ledger -m "verify or published"; status=$$?; \
		"$(BIN)/python" tests/support/ledger.py && exit $$status

bench: setup
	"$(BIN)/python" benchmarks/bench.py $(ARGS)

# mypy and import-linter need the package laid out as it is imported.
lint: setup
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf $(LINKS) && mkdir -p $(LINKS)/cryofem
	cd $(LINKS)/cryofem && ln -s ../../../cryofem/*.py ../../../cryofem/viewer \
		$(addprefix ../../../,$(FOLDERS)) .
	cd $(LINKS) && "$(BIN)/mypy" --config-file ../../pyproject.toml --cache-dir ../mypy -p cryofem
	cd $(LINKS) && "$(BIN)/lint-imports" --no-logo --no-cache ../../pyproject.toml

setup:
	@bash scripts/setup.sh

pins:
	{ head -n 1 requirements.txt; "$(BIN)/uv" pip compile --quiet pyproject.toml --extra dev \
		--universal --python-version 3.12 --constraints requirements.txt \
		--no-annotate --no-header; } > .venv/requirements.new
	mv .venv/requirements.new requirements.txt
