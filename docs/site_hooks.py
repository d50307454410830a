"""Builds the site from this folder, with the README as its front page."""

from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).parent


def on_config(config):
    config.docs_dir = str(DOCS)


def on_files(files, config):
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    page = readme.replace("](docs/", "](").replace("[Apache-2.0](LICENSE)", "Apache-2.0")
    page = page.replace("[CITATION.cff](CITATION.cff)", "`CITATION.cff`")
    files.append(File.generated(config, "index.md", content=page))
