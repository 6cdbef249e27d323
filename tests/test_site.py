"""The site's settings, on a few small pages: it is strict, it shows the repository's files, and it needs no network."""

import shutil
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import pytest

from tests.browser import chromium  # noqa: F401

pytestmark = pytest.mark.slow
DOCS = Path(__file__).parents[1] / "docs"


def build(root, index):
    pytest.importorskip("sphinx", reason="`make docs` installs it")
    docs = root / "docs"
    for name in (name for names in run_path(DOCS / "conf.py")["NAVIGATION"].values() for name in names):
        page = docs / f"{name.replace('*', 'unnamed')}.md"
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(f"# {page.stem}\n\n## read_nir\n")
    for name in ("conf.py", "repository_files.py", "site.css"):
        shutil.copy(DOCS / name, docs)
    (docs / "index.md").write_text(f"# Start\n\n{index}\n")
    (docs / "reference/unnamed.md").write_text("# Axons\n\nThe [chips](../../chips) have dendrites.\n")
    (root / "chips").mkdir()
    (root / "chips/tiny.toml").write_text('name = "<b>tiny</b>"\n')
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", docs, root / "site"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_each_kind_of_broken_link_fails_the_build(tmp_path):
    broken = ["lost.md", "reference/python.md#lost-there", "#lost-here", "../chips/lost.toml"]
    done = build(tmp_path, " ".join(f"[link]({each})" for each in broken) + " ![picture](lost.svg)")
    assert done.returncode
    for name in ("'lost.md'", "lost-there", "lost-here", "lost.toml is not in the repository", "lost.svg"):
        assert name in done.stderr


def test_the_site_is_searched_and_browsed_from_its_files_alone(tmp_path, chromium):  # noqa: F811
    done = build(tmp_path / "repository", "[A name](reference/python.md#read_nir)")
    assert done.returncode == 0, done.stderr
    site, asked = (tmp_path / "repository/site").rename(tmp_path / "moved"), []
    page = chromium.new_page(offline=True)
    page.on("request", lambda request: asked.append(request.url))
    page.goto((site / "index.html").as_uri())
    page.fill(".sidebar-search", "dendrites")
    page.press(".sidebar-search", "Enter")
    page.click("ul.search a:text('Axons')")
    page.click("article a:text('chips')")
    page.click("article a:text('tiny.toml')")
    assert page.inner_text("article pre").strip() == 'name = "<b>tiny</b>"'
    assert not [url for url in asked if not url.startswith(site.as_uri())]
