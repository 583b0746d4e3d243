"""The docs' snippets run, and their links lead somewhere.

A `python` or `sh` fence runs in a fresh folder that holds far.wav and mic.wav, with 127.0.0.1:8000 replaced by a live
service. A `<!-- not run: why -->` on the line before exempts it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import soundfile
from markdown_it import MarkdownIt

from tests import signals
from tests.deploy.programs import ROOT, require

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("clients/*/README.md"))]
# Without this, curl would save a refusal as the output and report success.
STRICT_SHELL = 'set -euo pipefail; curl() { command curl --fail --silent --show-error "$@"; }\n'


def tokens_of(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def snippets():
    for page in PAGES:
        lines = page.read_text(encoding="utf-8").splitlines()
        for token in tokens_of(page):
            if token.type == "fence" and token.info in ("python", "sh"):
                start = token.map[0]
                if not re.search(r"<!-- not run: .+-->", lines[start - 1]):
                    yield pytest.param(token.info, token.content, id=f"{page.relative_to(ROOT)}:{start + 1}")


def links_of(page):
    inline = (child for token in tokens_of(page) for child in token.children or [])
    return [child.attrs.get("href") or child.attrs["src"] for child in inline if child.type in ("link_open", "image")]


def anchors_of(page):
    """The ids that GitHub gives to headings."""
    tokens = tokens_of(page)
    titles = (tokens[index + 1].content for index, token in enumerate(tokens) if token.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def leads_somewhere(page, link):
    address = urlsplit(unquote(link))
    if address.scheme:
        return True
    target = page.parent / address.path if address.path else page
    return target.exists() and (not address.fragment or address.fragment in anchors_of(target))


@pytest.mark.parametrize(("language", "code"), list(snippets()))
def test_snippet_runs(language, code, server, tmp_path):
    code = code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
    command = [sys.executable, "-c", code] if language == "python" else [require("bash"), "-c", STRICT_SHELL + code]
    if "curl " in code:
        require("curl")
    for name, samples in zip(["far.wav", "mic.wav"], signals.call(4), strict=True):
        soundfile.write(tmp_path / name, samples, 16000)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, "PATH": path}, capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert [link for link in links_of(page) if not leads_somewhere(page, link)] == []


def test_readme_lists_every_page():
    listed = {urlsplit(link).path for link in links_of(ROOT / "README.md")}
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} - listed == set()
