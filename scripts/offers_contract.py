"""A contract for import-linter: a folder's files are reached only through its `__init__`."""

import ast
from pathlib import Path

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class OnlyWhatIsOffered(Contract):
    """An `__init__` may offer a whole file, by `from its.folder import file`."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:  # noqa: ARG002
        """Find every import of a file from outside its folder."""
        trespasses = [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            if not _is_folder(module) and not _is_offered(module)
            for importer in graph.find_modules_that_directly_import(module)
            if (importer if _is_folder(importer) else _folder(importer)) != _folder(module)
        ]
        return ContractCheck(kept=not trespasses, metadata={"trespasses": trespasses})

    def render_broken_contract(self, check: ContractCheck) -> None:
        """List them."""
        for trespass in check.metadata["trespasses"]:
            output.print_error(trespass)


def _folder(module: str) -> str:
    return module.rpartition(".")[0]


def _is_folder(module: str) -> bool:
    return Path(*module.split(".")).is_dir()


def _is_offered(module: str) -> bool:
    *folder, name = module.split(".")
    return any(
        line.module == _folder(module) and name in (alias.name for alias in line.names)
        for line in ast.walk(ast.parse(Path(*folder, "__init__.py").read_text()))
        if isinstance(line, ast.ImportFrom)
    )
