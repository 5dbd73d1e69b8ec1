"""The manual's Python examples run, its commands are valid, and its links lead somewhere."""

import ast
import re
import tomllib

import numpy as np
import pytest

import wakeband
from tests.support.manual import PROJECT, blocks, commands, typed_commands
from tests.support.studies import only_as_recorded
from wakeband._cli import build_parser
from wakeband_bridge.simulation import write_study

PAGES = [*sorted(PROJECT.glob("[A-Z]*.md")), *sorted((PROJECT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(name):
    return (PROJECT / name).read_text()


@only_as_recorded()
def test_the_api_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # each worker would import scikit-learn anew
    write_study(tmp_path / "demo", people=3, seconds=20, seed=0)
    exec("\n".join(blocks(read("docs/api.md"), "python")), {})
    assert "Alert at" in capsys.readouterr().out


def test_the_api_page_has_exactly_the_public_names():
    documented = re.findall(r"^::: wakeband\.(\w+)$", read("docs/api.md"), re.M)
    assert sorted(documented) == sorted([*wakeband.__all__, "SearchSelector"])


def test_the_example_of_a_new_search_finds_a_planted_feature():
    names = {"__name__": __name__}
    exec(*blocks(read("docs/architecture.md"), "python"), names)
    labels = np.arange(400) % 2
    table = np.random.default_rng(0).normal(size=(400, 8))
    table[:, 5] += 3 * labels
    selector = wakeband.SearchSelector(names["RandomSearch"](), max_features=1).fit(table, labels)
    assert selector.get_support(indices=True).tolist() == [5]


def test_the_changelog_begins_with_this_version():
    version = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert re.findall(r"^## (\S+)", read("CHANGELOG.md"), re.M)[0] == version


def test_every_command_in_the_docs_and_the_help_is_valid():
    parser = build_parser()
    sources = [path.read_text() for path in (PROJECT / "wakeband/_commands").glob("[a-z]*.py")]
    examples = [ast.get_docstring(ast.parse(text)).split("examples:")[1] for text in sources]
    found = commands("\n".join(examples))
    found += [words for page in PAGES for words in typed_commands(page.read_text())]
    assert len(found) > 60
    for words in found:
        assert parser.parse_args(words).handler, words


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, target


def test_the_readme_lists_every_page():
    names = [page.relative_to(PROJECT).as_posix() for page in PAGES if page.parent != PROJECT]
    assert [name for name in names if name not in read("README.md")] == []
