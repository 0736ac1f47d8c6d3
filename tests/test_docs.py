import doctest
import importlib
import os
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import impatient as ip
from impatient.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def containing(text):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if text in page.read_text("utf-8")], ids=lambda page: page.name
    )


@pytest.fixture
def examples(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("MPLBACKEND", "agg")


@containing(">>>")
def test_python_examples(page, examples):
    assert doctest.testfile(str(page), module_relative=False, encoding="utf-8").failed == 0


def _words_and_numbers(output):
    """Return what an output says, without the error estimates, whose digits depend on the machine."""
    text = re.sub(r"^Largest error.*|<\S+|--+", "", output, flags=re.MULTILINE)
    number = r"\d+(?:\.\d+)?(?:e-?\d+)?"
    return re.sub(number, "", text).split(), [float(each) for each in re.findall(number, text)]


@containing("\n$ ")
def test_commands(page, examples, capsys):
    commands = re.findall(r"^\$ (.*)\n(?:```\n\n```text\n([^`]*))?", page.read_text("utf-8"), re.MULTILINE)
    for line, shown in commands:
        # Starting a process takes longer than most commands, so only the README's and pipelines get one.
        if page.parent == ROOT or not line.startswith("impatient ") or re.search(r" [|>] ", line):
            done = subprocess.run(line, shell=True, capture_output=True, text=True)
            status, printed, complaints = done.returncode, done.stdout, done.stderr
        else:
            status, printed, complaints = main(shlex.split(line)[1:]), *capsys.readouterr()
        assert (status, complaints) == (0, ""), line
        if shown:
            words, numbers = _words_and_numbers(shown)
            assert _words_and_numbers(printed) == (words, pytest.approx(numbers, rel=0.01)), line


def test_the_ways_in_of_the_readme(examples, monkeypatch, capsys):
    monkeypatch.chdir("..")
    lines = re.findall(r"\| `impatient (?!web)(.*?)`", (ROOT / "README.md").read_text("utf-8"))
    assert [(main(shlex.split(line)), capsys.readouterr().err) for line in lines] == [(0, "")] * 2


def test_each_shape_of_export(examples, monkeypatch, capsys):
    monkeypatch.chdir("exports")
    lines = re.findall(r"\| `impatient (.*)` \|", (ROOT / "docs" / "files.md").read_text("utf-8"))
    assert len(lines) == len(os.listdir())
    assert [(main(shlex.split(line)), capsys.readouterr().err) for line in lines] == [(0, "")] * len(lines)


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(ip.__path__, "impatient.")]
    modules = [importlib.import_module(name) for name in ["impatient", *names]]
    results = [doctest.testmod(module) for module in modules]
    written = sum(Path(module.__file__).read_text("utf-8").count(">>> ") for module in modules)
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) == written > 0


@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("call_centre", "13 on duty, 19 scheduled"),
        ("request_timeout", "A retry budget of 20% leaves no collapsed state"),
        ("perishable_stock", "3.19 days"),
        ("bursty_service", "The trace itself needs 10 workers"),
        ("gold_promise", "The promise, gold first: 43 agents"),
        ("whole_day", "59.9 agent hours in place of 63.3"),
    ],
)
def test_example_scripts(script, finding, examples):
    assert finding in subprocess.check_output([sys.executable, "-W", "error::UserWarning", f"{script}.py"], text=True)


def test_generated_files(examples):
    Path("calls.csv").unlink()
    Path("requests.csv").unlink()
    Path("tiers.csv").unlink()
    for script in ("make_log.py", "make_trace.py", "make_tiers.py", "picture.py"):
        subprocess.check_call([sys.executable, script])
    assert len(Path("requests.csv").read_text().splitlines()) == 4001
    assert ip.fit("calls.csv").mean_service == pytest.approx(240, rel=0.05)
    assert list(ip.fit("tiers.csv", by="tier", priority={"gold": 1}).classes) == ["gold", "basic", "trial"]
    assert Path("../docs/waits.png").stat().st_size > 10_000


def test_the_laws_and_the_model_file_in_the_manual_parse(tmp_path):
    table = (ROOT / "docs" / "model.md").read_text("utf-8").split("## Laws")[1].split("```")[0]
    texts = [
        text
        for row in table.splitlines()
        if row.startswith("| `")
        for text in re.findall("`(.*?)`", row.split(" | ")[0])
    ]
    assert len({type(ip.as_law(text)) for text in texts}) == 14
    plain, with_classes = re.findall("```toml([^`]*)", (ROOT / "docs" / "files.md").read_text("utf-8"))
    (path := tmp_path / "model.toml").write_text(plain)
    assert ip.load_model(path).servers == 2
    path.write_text(with_classes)
    assert ip.load_model(path).classes.lines == [["gold"], ["call back"]]


def test_links_and_public_names():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    manual = set(re.findall(r"\w+", "".join(page.read_text("utf-8") for page in PAGES)))
    papers = [getattr(ip.approximations, name) for name in ip.approximations.__all__ if name != "table_one"]
    names = {name for package in (ip, ip.chains, ip.discretize, ip.tables, ip.plots) for name in package.__all__}
    assert (names | {name for paper in papers for name in paper.__all__ if name[0].islower()}) - manual == set()
