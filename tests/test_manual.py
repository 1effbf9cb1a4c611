"""The examples in the manual and the docstrings run as written, and the references are current."""

import doctest
import importlib.util
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

import restore
from restore.cli import main
from scripts import write_references

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "models/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [
    each.name for each in pkgutil.walk_packages(restore.__path__, "restore.") if "__main__" not in each.name
]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A folder with samples in data/, weights in models/, and two small blurred pictures in photos/."""
    shutil.copytree(ROOT / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*.restored.*"))
    shutil.copytree(ROOT / "models", tmp_path / "models")
    (tmp_path / "photos").mkdir()
    shaken = Image.open(ROOT / "data/shaken.png")
    for name, left in (("left.png", 20), ("right.jpg", 110)):
        shaken.crop((left, 10, left + 96, 106)).save(tmp_path / "photos" / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name_of)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", "").splitlines():
            if line.startswith(("restore ", "./run deblur ")):
                result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, f"{line}\n{result.output}"


def test_references_are_current():
    for path, text in write_references.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run `python -m scripts.write_references`"


def test_references_name_every_flag_and_public_name():
    text = "".join(write_references.pages().values())
    flags = [flag for command in main.commands.values() for each in command.params for flag in each.opts]
    names = [*restore.__all__, *restore.operators.__all__, *restore.METHODS]
    wanted = names + [flag for flag in flags if flag.startswith("-")]
    assert [word for word in wanted if not re.search(rf"(`|, |restore\.){word}\b", text)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize(
    "name", [name for name in MODULES if ">>>" in Path(importlib.util.find_spec(name).origin).read_text()]
)
def test_docstrings(name):
    outcome = doctest.testmod(importlib.import_module(name))
    assert outcome.attempted and not outcome.failed
