"""A Sphinx extension: a link to a file or folder outside docs/ leads to a copy of it on the site.

So one relative link, such as `../examples/own_chip.py`, works on a git host and in a site that is moved elsewhere.
"""

import html
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from pygments.lexers import find_lexer_class_for_filename
from sphinx.application import Sphinx
from sphinx.util import logging

#: Code comes first, so that what only looks like a link is passed over. So is a picture, which Sphinx copies itself.
_LINK = re.compile(r"^```.*?^```|!\[[^\]]*\]\([^)]*\)|\]\((\.\./[^)#\s]*)(?:#[^)]*)?\)", re.M | re.S)


def setup(app: Sphinx) -> None:
    root, linked = app.srcdir.parent, set()

    def page_of(path: Path) -> str:
        return f"repository/{path.relative_to(root).as_posix()}"

    def redirect_links(app: Sphinx, page: str, source: list[str]) -> None:
        def redirected(link: re.Match[str]) -> str:
            path = Path(os.path.normpath((app.srcdir / page).parent / (link[1] or "")))
            if path.is_relative_to(app.srcdir):
                return link[0]
            if root not in path.parents or not path.exists():
                logging.getLogger(__name__).warning("%s is not in the repository", link[1], location=page)
                return link[0]
            linked.add(path)
            return f"]({app.builder.get_relative_uri(page, page_of(path))}){{.external}}"

        source[0] = _LINK.sub(redirected, source[0])

    def copies(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
        pending = sorted(linked)
        while pending:
            path = pending.pop()
            if path.is_dir():
                pending += (held := sorted(each for each in path.iterdir() if not each.name.startswith((".", "__"))))
                links = ((quote(f"{path.name}/{each.name}.html"), html.escape(each.name)) for each in held)
                body = "<ul>" + "".join(f'<li><a href="{url}">{name}</a></li>' for url, name in links) + "</ul>"
            else:
                lexer = find_lexer_class_for_filename(path.name)
                text = path.read_text("utf-8", errors="replace")
                body = app.builder.highlighter.highlight_block(text, lexer.aliases[0] if lexer else "text", force=True)
            title = html.escape(path.relative_to(root).as_posix())
            yield page_of(path), {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"

    # For `{.external}`, which keeps MyST from looking for the copy among the pages.
    app.config.myst_enable_extensions = {*app.config.myst_enable_extensions, "attrs_inline"}
    app.connect("source-read", redirect_links)
    app.connect("html-collect-pages", copies)
