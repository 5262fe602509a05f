"""Carry out a page's examples in this process and folder, or check those that cannot be run."""

import os
import re
import sys
import tomllib
from pathlib import Path
from tempfile import mkdtemp
from unittest.mock import patch

import pytest
import yaml
from snakemake import cli as snakemake
from typer.main import get_command

import normfield
from normfield.cli._main import app, main
from normfield.studies._config import load_config
from tests.api.cohorts import QUICK
from tests.conftest import ROOT
from tests.studies.running import carry_out, normative


def follow(examples):
    """Do as a reader of the page would. Returns the names that its Python has defined."""
    names = {"normfield": normfield}
    for block in examples:
        for saved in (other for other in examples if other.file):  # The folder may have changed.
            Path(saved.file).write_text(saved.code, encoding="utf-8")
        match block.language:
            case "sh":
                for words in block.commands():
                    (check if block.excuse else run)(words)
            case "python":
                code = compile(block.code, "example", "exec")
                if not (block.excuse or block.file):
                    exec(code, names)
            case "yaml":
                config = yaml.safe_load(block.code)
                load_config([ROOT / "config.yaml"], config, ROOT / "workflow" / "schemas")
                if not (block.excuse or block.file):
                    small_study(**config)
            case "snakemake" if block.excuse and block.file:
                Path("config.yaml").write_text("replicates: 2\n")
                dry_run(["--snakefile", block.file, "-c1", "studies_all"])
            case "":
                assert not re.match(r"(normfield|snakemake|make|python) ", block.code), (
                    f"Give this block its language:\n{block.code}"
                )
            case _:
                assert block.excuse, f"Mark this block as not run:\n{block.code}"
    return names


def run(words):
    match words:
        case ["cd", folder]:
            os.chdir(folder)
        case ["normfield", name, *arguments] if name != "run":
            with pytest.raises(SystemExit) as stop:
                main([name, *arguments, *_quicker(name, arguments)])
            assert stop.value.code == 0, words
        case _:
            pytest.fail(f"{words} cannot be run here. Mark its block; see CONTRIBUTING.md.")


def check(words):
    """All that can be known of a command without doing its work."""
    match words:
        case ["cd", _] | ["normfield", "init", _]:
            run(words)
        case ["normfield", "run", *arguments]:
            assert Path("config.yaml").is_file()
            check(["snakemake", *arguments])
        case ["normfield", name, *arguments]:
            get_command(app).commands[name].make_context(name, arguments)
        case ["snakemake", *arguments]:
            dry_run(["--snakefile", str(ROOT / "Snakefile"), *arguments])
        case ["make", target, *variables]:
            assert re.search(rf"^([\w-]+ )*{target}[ :]", (ROOT / "Makefile").read_text(), re.M)
            for name in re.findall(r"BENCH=(\w+)", " ".join(variables)):
                check(["python", f"benchmarks/{name}.py"])
        case ["python", script, *arguments] if script.endswith(".py"):
            source = (ROOT / script).read_text("utf-8")
            assert [word for word in arguments if word[:2] == "--" and word not in source] == []
        case ["pip", "install", package]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
            assert set(re.findall(r"\[(\w+)]", package)) <= set(project["optional-dependencies"])


def dry_run(arguments):
    """Plan the jobs, of two replicates. A report needs results, so its flags are only parsed."""
    with patch.dict(os.environ), patch.object(sys, "path", list(sys.path)):
        if "--profile" in arguments:  # Its executor is a plugin, which only a cluster has.
            at = arguments.index("--profile")
            assert Path(arguments[at + 1], "config.yaml").is_file()
            arguments = [*arguments[:at], "-c1", *arguments[at + 2 :]]
        parser, given = snakemake.parse_args([*arguments, "--dry-run", "--quiet", "all"])
        others = [entry for entry in given.config or () if not entry.startswith("replicates=")]
        given.config = [*others, "replicates=2"]
        assert given.report or snakemake.args_to_api(given, parser), arguments


def small_study(**config):
    """Run the methods and scenarios that a config adds to ``normative``, on a few subjects."""
    section = {"methods": {"regionwise": {}}} | config.pop("normative") | {"replicates": 2}
    assert config == {}, "Only examples of the study 'normative' can be run. Mark this one."
    for scenario in section.get("scenarios", {}).values():
        section["methods"] |= {name: {} for name in scenario.get("methods", ())}
    summary = carry_out(normative(**section), Path(mkdtemp(dir=".")))["summary"]
    assert set(summary["method"]) == set(section["methods"])
    assert (summary["failed"] == 0).all()


def _quicker(name, arguments):
    """The options that cut a slow model's fit short."""
    model = arguments[arguments.index("--model") + 1] if "--model" in arguments else None
    options = QUICK.get(model, {}) if name == "fit" else {}
    return [f"--option={key}={value}" for key, value in options.items()]
