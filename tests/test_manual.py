"""The manual's generated pages leave nothing out. `make docs` builds and checks the whole site."""

import re
import runpy
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace

import gymnasium as gym
import pytest

from monoenv.cli import Exit

ROOT = Path(__file__).parents[1]
PACKAGES = ["monoenv", "synthesis", "agents", "benchmarks"]


def generator(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "generators" / f"{name}.py")))


def test_every_public_name_is_in_the_reference():
    pages = generator("api_pages").pages()
    stable = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    promised = re.findall(r"`([a-z][a-z.]*)`", stable.partition("Import them")[0])
    assert set(promised) == set(pages) >= {"monoenv", "synthesis", "agents", "benchmarks"}
    for package, page in pages.items():
        module = import_module(package)
        for name in module.__all__:
            if isinstance(getattr(module, name), ModuleType):
                assert f"{package}.{name}" in pages
            else:
                assert f"\n::: {package}.{name}\n" in page
    assert re.search(r"^::: \S+\.ActionEntry$", pages["monoenv"], re.M)


def test_every_command_and_flag_in_the_help_is_in_the_reference(cli, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 300)
    monkeypatch.setattr("typer.rich_utils.FORCE_TERMINAL", False)
    reference = generator("command_pages").reference()
    opening, *rest = re.split(r"^#+ monoenv (.+)$", reference, flags=re.M)
    sections = {"": opening} | dict(zip(rest[::2], rest[1::2], strict=True))
    paths = [""]
    for path in paths:
        flags, _, commands = cli(*path.split(), "--help")[1].partition("─ Commands ─")
        paths += [f"{path} {name}".strip() for name in re.findall(r"^│ (\w\S*)", commands, re.M)]
        names = " ".join(re.findall(r"^│[ *]+((?:-[\w,-]+ +)+)", flags, re.M))
        rows = " ".join(re.findall(r"^\| (`-.*?) \|", sections[path], re.M))
        assert {"--help", *re.findall(r"`(.+?)`", rows)} == set(re.findall(r"[\w-]+", names)), path
    assert set(paths) == set(sections) >= {"synth", "import sumo"}
    assert all(f"\n| {code.value} | " in opening for code in Exit)


def test_every_env_id_has_a_card():
    pages = generator("card_pages").pages()
    for name in ("cruise", "epidemic", "pendulum", "pump", "rooms"):
        assert "running_cost" in pages.pop(name)
    assert set(pages) == {name for name in gym.registry if name.startswith("Mono")}
    sections = re.findall(r"^## (\w+)$", pages.pop("MonoSumo-v0"), re.M)
    assert sections == ["Actions", "Observations", "Reward", "Start", "End", "Arguments"]
    for name, page in pages.items():
        last = gym.make(name).observation_space.shape[0] - 1
        assert f"\n| {last} | " in page.partition("## Observation")[2]
        assert "| -1 to 0: " in page.partition("## Continuous action")[2]


def folders(package):
    """Those that hold a file at any depth. A move leaves behind some that hold only caches."""
    files = [path for path in (ROOT / package).rglob("*") if path.is_file()]
    names = [path.relative_to(ROOT / package) for path in files if "__pycache__" not in path.parts]
    return {folder.as_posix() for name in names for folder in name.parents}


@pytest.mark.parametrize("package", PACKAGES)
def test_the_architecture_page_has_just_the_folders_that_exist(package):
    listed = generator("architecture_picture").packages()[package].jobs
    assert set(listed) == folders(package) - {"."}


def test_the_architecture_picture_is_that_of_the_page():
    made = generator("architecture_picture")
    stored = made.PICTURE.read_text(encoding="utf-8")
    assert stored == made.picture(), "run python docs/generators/architecture_picture.py"


@pytest.mark.parametrize("package", PACKAGES)
def test_no_folder_has_more_than_14_modules(package):
    sizes = {
        folder: sum(path.name != "__init__.py" for path in (ROOT / package / folder).glob("*.py"))
        for folder in folders(package)
    }
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}


@pytest.mark.parametrize(("page", "up"), [("page.md", ""), ("results/page.md", "../")])
def test_a_link_out_of_docs_leads_to_a_listing_unless_it_is_broken(page, up):
    kept = f"[b]({up}../missing.toml) [c]({up}index.md)"
    text, listings = generator("linked_files").relink(ROOT, page, f"[a]({up}../LICENSE) {kept}")
    assert text == f"[a]({up}files/LICENSE.md) {kept}"
    assert list(listings) == ["files/LICENSE.md"]
    assert "Permission is hereby granted" in listings["files/LICENSE.md"]
