"""metrompc, installed outside the checkout. Its dependencies are borrowed from this environment."""

import ast
import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.cli.demo.quick_demo import QUICK_DEMO
from tests.service.rig import ROOT, environment

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def files_in(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for package in PACKAGES
        for path in (folder / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What the Dockerfile builds from, as a git repository."""
    folder = tmp_path_factory.mktemp("source")
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    for name in (*admitted, ".gitignore"):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for action in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        run(*git, *action, cwd=folder)
    return folder


def install(what, folder):
    """Returns the new environment's site-packages."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # That folder's own .pth files are not read, so the checkout stays out of sight.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [*PIP, "--python", folder / "bin/python", "install", "--ignore-installed", "--no-compile"]
    run(*pip, *OFFLINE, what, cwd=folder)
    return site


def test_the_demo_runs_from_a_built_wheel(source, tmp_path):
    run(*PIP, "wheel", *OFFLINE, source, cwd=tmp_path)
    site = install(*tmp_path.glob("*.whl"), tmp_path / "env")
    assert files_in(site) == files_in(source)
    where = run(tmp_path / "env/bin/python", "-c", "import cli; print(cli.__file__)", cwd=tmp_path)
    assert where.startswith(str(site))
    run(tmp_path / "env/bin/python", *QUICK_DEMO, "--out", "o", cwd=tmp_path)
    summaries = [json.loads(path.read_text()) for path in tmp_path.glob("o/**/summary.json")]
    assert "headway" in [summary["controller"] for summary in summaries]
    assert all(summary["violations"] == summary["unanswered_steps"] == 0 for summary in summaries)


def test_a_git_url_installs_the_same_files_and_command(source, tmp_path):
    site = install(f"git+{source.as_uri()}", tmp_path / "env")
    assert files_in(site) == files_in(source)
    example = site / "formats/examples/beijing/scenario.toml"
    checked = run(tmp_path / "env/bin/metrompc", "check", example, "--json", cwd=tmp_path)
    assert json.loads(checked)["stations"] == 19


def names(requirements):
    return {re.sub(r"[_.]", "-", re.match(r"[\w.-]+", line)[0].lower()) for line in requirements}


def test_every_import_is_declared_and_every_dependency_is_pinned():
    extras = PROJECT["project"]["optional-dependencies"]
    optional = extras["search"] + extras["cluster"] + extras["sumo"]
    declared = names(PROJECT["project"]["dependencies"] + optional)
    imported = {
        module.split(".")[0]
        for path, text in files_in(ROOT).items()
        if path.suffix == ".py"
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for module in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
    }
    # SUMO's are named here, since it need not be installed.
    providers = {"sumo": ["eclipse-sumo"], "libsumo": ["libsumo"]} | packages_distributions()
    for module in imported - set(PACKAGES) - sys.stdlib_module_names:
        assert names(providers[module]) & declared, module

    pins = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) for pin in pins)
    assert (declared | names(extras["dev"])) - names(pins) == {"metrompc"}
