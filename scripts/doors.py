"""An import-linter contract: a module with a leading underscore is private to its package."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class Doors(Contract):
    """Code outside a package imports from the package itself, never from its private modules."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        breaches = [
            (importer, module)
            for module in sorted(graph.modules)
            if "._" in module
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not f"{importer}.".startswith(module.rpartition("._")[0] + ".")
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for importer, module in check.metadata["breaches"]:
            output.print_error(f"{importer} imports {module}. Add the name to that package's door.")
