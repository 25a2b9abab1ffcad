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
from tests.service import tiny
from tests.service.rig import ROOT, environment

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = [path.name for path in (ROOT / "metrompc").iterdir() if path.is_symlink()]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, cwd):
    variables = environment(PYTHONPATH="", PYTHONDONTWRITEBYTECODE=1)
    done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def files_in(package):
    """`rglob` follows a link only when it starts from it."""
    return {
        path.relative_to(package): path.read_bytes()
        for entry in package.iterdir()
        for path in (entry, *entry.rglob("*"))
        if path.is_file()
    }


SHIPPED = {
    path: data
    for path, data in files_in(ROOT / "metrompc").items()
    if "__pycache__" not in path.parts
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """What the Dockerfile builds from, as a git repository, with files that must not ship."""
    folder = tmp_path_factory.mktemp("source")
    admitted = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    caches = shutil.ignore_patterns("__pycache__")
    for name in (*admitted, ".gitignore", ".editable"):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=caches)
        else:
            shutil.copy(ROOT / name, folder)
    for name in ("tests/test_it.py", "models/__pycache__/it.pyc", "metrompc/__pycache__/it.pyc"):
        (folder / name).parent.mkdir()
        (folder / name).touch()
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for action in (["init"], ["add", "--force", "."], ["commit", "--no-gpg-sign", "-m", "Source"]):
        run(*git, *action, cwd=folder)
    return folder


@pytest.fixture
def home(tmp_path):
    """A user's folder, whose files have the names of our folders."""
    (folder := tmp_path / "home").mkdir()
    for name in FOLDERS:
        (folder / f"{name}.py").write_text(f"raise SystemExit('the user has {name}.py')\n")
    return folder


def install(folder, *what):
    """Returns the new environment's site-packages."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # That folder's own .pth files are not read, so the checkout stays out of sight.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [*PIP, "--python", folder / "bin/python", "install", "--ignore-installed", "--no-compile"]
    run(*pip, *OFFLINE, *what, cwd=folder)
    return site


def assert_it_runs(env, package, home):
    python, example = env / "bin/python", package / "formats/examples/beijing/scenario.toml"
    checked = run(env / "bin/metrompc", "check", example, "--json", cwd=home)
    assert json.loads(checked)["stations"] == 19
    scenario = tiny.write_scenario(home / "tiny")
    run(python, "-m", "metrompc", "plan", scenario, "--method", "milp", "--out", "o", cwd=home)
    assert (home / "o/events.csv").exists()
    program = "import metrompc.controller.step as step; print(step.__file__)"
    assert run(python, "-c", program, cwd=home) == f"{package}/controller/step.py\n"


def assert_only_the_package_is_in(site):
    installed = {path.name for path in site.iterdir() if path.suffix != ".dist-info"}
    assert installed == {"metrompc", "dependencies.pth"}
    assert files_in(site / "metrompc") == SHIPPED


@pytest.fixture(scope="module")
def from_sdist(source, tmp_path_factory):
    """An environment, and its site-packages. Unless told otherwise, `build` makes an sdist and
    then a wheel from that."""
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, cwd=folder)
    return folder / "env", install(folder / "env", *folder.glob("*.whl"))


def test_a_wheel_built_from_the_sdist_is_whole_and_runs_the_demo(from_sdist, home):
    env, site = from_sdist
    assert_only_the_package_is_in(site)
    assert_it_runs(env, site / "metrompc", home)
    run(env / "bin/python", *QUICK_DEMO, "--out", "demo", cwd=home)
    summaries = [json.loads(path.read_text()) for path in home.glob("demo/**/summary.json")]
    assert "headway" in [summary["controller"] for summary in summaries]
    assert all(summary["violations"] == summary["unanswered_steps"] == 0 for summary in summaries)


def test_every_controller_is_found_once_installed(from_sdist, home):
    program = (
        "from metrompc.controller.regulation.catalogue import NAMES, find_controller;"
        "list(map(find_controller, NAMES))"
    )
    run(from_sdist[0] / "bin/python", "-c", program, cwd=home)


def test_a_git_url_installs_the_same_files_and_command(source, tmp_path, home):
    site = install(tmp_path / "env", f"git+{source.as_uri()}")
    assert_only_the_package_is_in(site)
    assert_it_runs(tmp_path / "env", site / "metrompc", home)


def test_an_editable_install_runs_the_checkout_under_the_one_name(source, tmp_path, home):
    env = tmp_path / "env"
    install(env, "--editable", source)
    assert_it_runs(env, source / ".editable/metrompc", home)
    program = f"from importlib.util import find_spec; print(*filter(find_spec, {FOLDERS}))"
    assert run(env / "bin/python", "-c", program, cwd=env).split() == []


def names(requirements):
    return {re.sub(r"[_.]", "-", re.match(r"[\w.-]+", line)[0].lower()) for line in requirements}


def test_every_import_is_declared_and_every_dependency_is_pinned():
    extras = PROJECT["project"]["optional-dependencies"]
    optional = extras["search"] + extras["cluster"] + extras["sumo"]
    declared = names(PROJECT["project"]["dependencies"] + optional)
    imported = {
        module.split(".")[0]
        for path, text in SHIPPED.items()
        if path.suffix == ".py"
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for module in ([node.module] if hasattr(node, "module") else [a.name for a in node.names])
    }
    # SUMO's are named here, since it need not be installed.
    providers = {"sumo": ["eclipse-sumo"], "libsumo": ["libsumo"]} | packages_distributions()
    for module in imported - {"metrompc"} - sys.stdlib_module_names:
        assert names(providers[module]) & declared, module

    pins = (ROOT / "constraints.txt").read_text().splitlines()[1:]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", pin) for pin in pins)
    assert (declared | names(extras["dev"])) - names(pins) == {"metrompc"}
