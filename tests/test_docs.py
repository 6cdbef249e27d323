"""The manual's code runs, its commands exist, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import spikebeat
from benchmarks.results.headlines import headlines
from benchmarks.results.markdown import cells, fill, table, tables_in
from benchmarks.results.pages import README, published
from tests.annotated import write_record
from tests.command import spikebeat_command
from tests.interface import commands

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    ROOT / "examples/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def name(page):
    return page.relative_to(ROOT).as_posix()


def has_own_test(page):
    return page.parent.name == "tutorials"


each_page = pytest.mark.parametrize("page", PAGES, ids=name)


def blocks(page, language):
    found = re.findall(rf"^(<!-- not run: .*? -->\n)?```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [code for excuse, code in found if not excuse]


def command_lines(page):
    """The words after `spikebeat`, up to a pipe or redirection."""
    code = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return [shlex.split(words, comments=True) for words in re.findall(r"(?:^|\| )spikebeat ([^|>\n]*)", code, re.M)]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What the pages take the reader to have: a record, and the result of running it."""
    folder = tmp_path_factory.mktemp("reader")
    write_record(folder, "100")
    done = spikebeat_command("run", write_record(folder / "mitdb", "100"), "--out", folder / "results")
    assert done.status == 0, done.err
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and not has_own_test(page)], ids=name
)
def test_the_python_code_runs(page, readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "here"))
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)


@pytest.mark.slow
def test_the_first_commands_run(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "here"))
    shutil.copytree("mitdb", "recordings")
    for words in command_lines(ROOT / "README.md") + command_lines(ROOT / "docs/getting-started.md"):
        done = spikebeat_command(*words)
        assert done.status == 0, done.err


@pytest.fixture(scope="module")
def flags_by_command():
    return commands()


@each_page
def test_the_commands_and_flags_exist(page, flags_by_command):
    for words in command_lines(page):
        flags = flags_by_command[words[0] if words[0] in flags_by_command else " ".join(words[:2])]
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= {*flags, "--help"}, words


def test_every_command_and_flag_is_described(flags_by_command):
    overview = prose(ROOT / "docs/reference/command-line.md")
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert not [command for command in flags_by_command if f"`{command}" not in overview]
    assert not {flag for flags in flags_by_command.values() for flag in flags} - set(re.findall(r"--[\w-]+", manual))


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_readmes_figures_are_those_of_the_manuals_tables():
    readme = README.read_text("utf-8")
    assert tables_in(readme) == headlines(published())
    outside = re.sub(r"<!-- table:.*?<!-- /table -->", "", readme, flags=re.S)
    assert set(re.findall(r"\d+[.,]\d+|\d+ ?(?:%|µJ|bpm|times)", outside)) == {"3.10", "3.12"}


def test_the_simulators_whose_speeds_are_compared_gave_the_same_spikes():
    first, *others = (row["Spikes"] for row in cells(published()["speed"]))
    assert set(others) == {f"{first}, identical"}


def test_a_table_is_read_back_from_its_place():
    page = "Before\n<!-- table:a --><!-- /table -->\n<!-- table:b -->\nkept\n<!-- /table -->"
    found = tables_in(fill(page, {"a": table(["", "F1", "F1"], [["x", 1, 2], ["y", 3, 4]])}))
    assert found["b"] == "kept"
    assert cells(found["a"]) == [{"": "x", "F1": "1"}, {"": "y", "F1": "3"}]


def test_the_citation_is_of_this_version():
    assert f"\nversion: {spikebeat.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
