"""Whatever a release offered still works: its names, arguments, flags and JSON keys.

`python tests/test_released.py > tests/released/NAME.txt` records the installed package as one more release.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from functools import cache
from pathlib import Path

import pytest
from pytest import approx

import impatient as ip
from impatient import cli, model

RECORDS = Path(__file__).with_name("released")
QUEUE = ["--arrival=exp(mean=1)", "--service=exp(mean=1)", "--patience=exp(mean=2)", "--format=json"]


def _arguments(function):
    """Yield each argument with its default, and the position of each that has one."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        yield parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{position}:{parameter.name}"


def _class_entries(name, cls):
    is_dataclass = dataclasses.is_dataclass(cls)
    members = {*dir(cls), *(field.name for field in (dataclasses.fields(cls) if is_dataclass else ()))}
    # A law's inherited members are recorded once, under Law.
    inherited = {*dir(list), *dir(ValueError), *(dir(ip.Law) if cls is not ip.Law and issubclass(cls, ip.Law) else ())}
    members = sorted(member for member in members - inherited if not member.startswith("_"))
    yield name, members
    if (cls is ip.Queue or not is_dataclass) and inspect.isfunction(cls.__init__):
        yield f"{name}()", list(_arguments(cls))
    for member in members:
        if inspect.isroutine(value := getattr(cls, member, None)) and callable(value):
            yield f"{name}.{member}()", list(_arguments(value))


def _module_entries(module):
    yield module.__name__, list(module.__all__)
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _module_entries(value)
        elif inspect.isclass(value):
            yield from _class_entries(f"{module.__name__}.{name}", value)
        else:
            yield f"{module.__name__}.{name}()", list(_arguments(value))


def _output(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        cli.main(arguments)
    return text.getvalue()


@cache
def interface():
    found = dict(_module_entries(ip)) | dict(_module_entries(cli)) | {model.__name__: model.__all__}
    for command in re.findall(r"^    (\w+)", _output("--help"), re.MULTILINE):
        found[f"{command} flags"] = re.findall(r"^  (--[a-z-]+)", _output(command, "--help"), re.MULTILINE)
    for command, *more in (["solve"], ["check"], ["verify"], ["staff", "--max-loss=0.1"]):
        found[f"{command} keys"] = list(json.loads(_output(command, *QUEUE, *more)))
    return {name: [item.replace(" ", "") for item in items] for name, items in found.items()}


@pytest.mark.parametrize("record", sorted(RECORDS.glob("*.txt")), ids=lambda path: path.stem)
def test_nothing_released_is_gone(record):
    lines = [line.partition(": ") for line in record.read_text("utf-8").splitlines()]
    assert len(lines) > 100
    for name, _, items in lines:
        offered = set(interface()[name])
        # An argument may gain the default None, or its default become None, which then stands for it. The functions'
        # own tests check the value.
        gone = {item for item in items.split() if not {item, re.sub("(=.*)?$", "=None", item, count=1)} & offered}
        assert gone == set(), name
        if name.endswith("()"):
            required = {item for item in interface()[name] if item.isidentifier()}
            assert required <= set(items.split()), name


def test_a_model_file_of_version_1_opens_whole(tmp_path):
    queue = ip.load_model(RECORDS / "model-version-1.toml")
    assert queue == ip.Queue(
        "exp(rate=1/72s)",
        ip.Empirical(["10s", "40s", "200s"], [3, 1, 1]),
        "weibull(shape=1.3, scale=220s)",
        1,
        "sojourn",
        "leave",
    )
    assert ip.solve(queue).loss_probability == approx(0.26589542, abs=1e-6)
    ip.save_model(queue, tmp_path / "again.toml")
    assert (tmp_path / "again.toml").read_text() == (RECORDS / "model-version-1.toml").read_text()


if __name__ == "__main__":
    for name, items in interface().items():
        if items:
            print(f"{name}:", *items)
