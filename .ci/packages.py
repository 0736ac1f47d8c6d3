"""Install the wheel, the sdist or the git repository in a new environment, and run the main job and the page there."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
JOB = [
    "solve", "--format=json", "--arrival=gamma(shape=2, mean=1)", "--service=lognormal(mean=1, sigma=1)",
    "--patience=weibull(shape=1.5, scale=3)",
]  # fmt: skip
PAGE = ["web", "--no-browser", "--port=0"]
IMPORTS = """
import importlib, importlib.resources, sys, impatient
for name in sys.argv[1:]:
    importlib.import_module(name)
assert importlib.resources.files("impatient").joinpath("py.typed").is_file()
assert all(getattr(impatient, name) for name in impatient.__all__)
"""


def modules() -> list[str]:
    """Return the name under which each source file should install."""
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    return [
        ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__")
        for package, folder in folders.items()
        for path in (ROOT / folder).rglob("*.py")
    ]


def leftovers(folder: str, names: list[str]) -> set[str]:
    """Return those of a folder's entries that are no source: caches, builds, and environments of any name."""
    by_name = shutil.ignore_patterns(".git", ".venv*", ".*_cache", "build", "dist", "*.egg-info")(folder, names)
    return by_name | {name for name in names if Path(folder, name, "pyvenv.cfg").exists()}


def build(folder: Path, pip: list[str | Path]) -> None:
    """Build the sdist, and the wheel from it. A copy is used, so that no leftover of another build gets in."""
    source = shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    tools = folder / "tools"
    subprocess.run([*pip, "--target", tools, "build"], check=True)
    command = [folder / "env" / "bin" / "python", "-m", "build", "--outdir", folder, source]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": str(tools)})


def check_page(command: Path, folder: Path) -> None:
    """Fail unless the page answers its example, and has the files to which it refers."""
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with subprocess.Popen([command, *PAGE], cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http\S+", server.stdout.readline())[0]
            while 'id="progress"' in (page := fetch(address).read().decode()):
                pass
            if "You need 42 agents" not in page:
                raise SystemExit("the page does not answer its example")
            for name in re.findall(r'"/(static/[^"]+)"', page):
                fetch(address + name).read()
        finally:
            server.terminate()


def check(kind: str, folder: Path) -> None:
    """Fail unless this kind of package installs and gives the known loss probability."""
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env" / "bin"
    pip = [programs / "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check"]
    source = f"git+{ROOT.as_uri()}"
    if kind != "git":
        build(folder, pip)
        source = str(next(folder.glob({"wheel": "*.whl", "sdist": "*.tar.gz"}[kind])))
    subprocess.run([*pip, source], check=True)
    without_extras = [name for name in modules() if not name.startswith("impatient.web.")]
    subprocess.run([programs / "python", "-c", IMPORTS, *without_extras], check=True, cwd=folder)
    loss = json.loads(subprocess.check_output([programs / "impatient", *JOB], cwd=folder))["loss_probability"]
    if abs(loss - 0.2346928) > 1e-7:
        raise SystemExit(f"{kind}: the loss probability is {loss}, not 0.2346928")
    refusal = subprocess.run([programs / "impatient", *PAGE], cwd=folder, capture_output=True, text=True, timeout=60)
    if "[web]" not in refusal.stderr:
        raise SystemExit(f"{kind}: without its extra, the page does not say how to install it")
    # The package is installed by now, so this only adds what its extra needs.
    subprocess.run([*pip, "impatient[web]"], check=True)
    check_page(programs / "impatient", folder)
    print(f"{kind}: installs, gives {loss:.7f} and serves the page")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            check(name, Path(scratch))
