"""The rules of docs/architecture.md that import-linter has no contract for. `make lint` runs them."""

import graphlib
import re
from pathlib import Path

from importlinter import Contract, ContractCheck, output

ROOT = Path(__file__).parent.parent


class _Rule(Contract):
    def check(self, graph, verbose):
        ours = {module for module in graph.modules if module.startswith("perilmap.")}
        imports = {module: graph.find_modules_directly_imported_by(module) & ours for module in ours}
        breaches = sorted(self.breaches(imports))
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(breach)


class FrontDoors(_Rule):
    def breaches(self, imports):
        folders = {module.rpartition(".")[0] for module in imports}
        for importer, modules in imports.items():
            home = importer if importer in folders else importer.rpartition(".")[0]
            for module in modules - folders:
                if module.rpartition(".")[0] != home:
                    yield f"{importer} -> {module}"


class NoCircles(_Rule):
    def breaches(self, imports):
        try:
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as error:
            yield " <- ".join(error.args[1])


class NoFlags(_Rule):
    def breaches(self, imports):
        for path in [*ROOT.glob("geo/**/*.py"), *ROOT.glob("models/**/*.py")]:
            for flag in re.findall(r"(?<![\w-])--[a-z{][\w-]*", path.read_text("utf-8")):
                yield f"{path.relative_to(ROOT)}: {flag}. Write the keyword in backticks."
