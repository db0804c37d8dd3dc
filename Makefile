BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test verify bench lint setup pins

demo: setup
	"$(BIN)/mpirun" -n 2 "$(BIN)/cryofem" run ismip-hom experiment=A length=80km \
		--out runs/demo --overwrite

test: setup
	"$(BIN)/python" -m pytest -n 2 --dist loadfile
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" -m pytest -q -p no:cacheprovider -m "mpi and not verify and not slow"

verify: setup
	rm -rf build/verify
	"$(BIN)/python" -m pytest tests -n 2 --ledger -m "verify or published or slow"; status=$$?; \
		"$(BIN)/python" scripts/verification_page.py && exit $$status
	"$(BIN)/mpirun" -n 2 "$(BIN)/python" -m pytest -q -p no:cacheprovider -m "mpi and slow"

bench: setup
	"$(BIN)/python" benchmarks/bench.py $(ARGS)

lint: setup
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo --no-cache

setup:
	@bash scripts/setup.sh

pins:
	{ head -n 1 requirements.txt; "$(BIN)/uv" pip compile --quiet pyproject.toml --extra dev \
		--universal --python-version 3.12 --constraints requirements.txt \
		--no-annotate --no-header; } > .venv/requirements.new
	mv .venv/requirements.new requirements.txt
