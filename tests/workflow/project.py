"""A private copy of the workflow and package, with the toy study added, that a test may edit."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests.conftest import ROOT

TOY = Path(__file__).with_name("toy")
SUMMARY = "results/toy/summary.csv"


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.environment = os.environ | {"PYTHONPATH": str(folder / "src")}

    @classmethod
    def create(cls, folder):
        for name in ("workflow", "envs", "src"):
            shutil.copytree(ROOT / name, folder / name)
        for name in ("Snakefile", "profiles"):
            shutil.copy2(ROOT / name, folder / name, follow_symlinks=False)
        for name in ("studies", "report", "models"):
            shutil.copytree(TOY / name, folder / "src" / "normfield" / name, dirs_exist_ok=True)
        shutil.copytree(TOY / "workflow", folder / "workflow", dirs_exist_ok=True)
        shutil.copy(TOY / "config.yaml", folder)
        return cls(folder)

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, folder, symlinks=True))

    def start(self, *words):
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *words],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *words, status=0):
        process = self.start(*words)
        output, _ = process.communicate(timeout=300)
        assert process.returncode == status, output
        return output

    def planned(self, *words):
        """The first output of each job that a run would start, below results/toy/."""
        output = self.run("toy", "--dry-run", *words)
        return set(re.findall(r"^\s+output: results/toy/([^,\s]+)", output, re.MULTILINE))

    def edit(self, name, old, new):
        path = self.folder / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def table(self, name, outdir="results"):
        return pd.read_csv(self.folder / outdir / "toy" / f"{name}.csv")

    def tables(self, outdir="results"):
        names = ("summary", "quantiles", "differences")
        return [(self.folder / outdir / "toy" / f"{name}.csv").read_text() for name in names]
