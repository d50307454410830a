site_name: sgem-primitive
# MkDocs wants the pages below this file, so a hook points it at this folder.
docs_dir: figures
site_dir: ../build/site
hooks: [site_hooks.py]
use_directory_urls: false
exclude_docs: |
  *.py
  *.yml
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - estimator.md
  - twenty-qubits.md
  - settings.md
  - switching.md
  - variational.md
  - hardware.md
  - method.md
  - paper.md
  - reference.md
  - glossary.md
  - api.md
  - file-format.md
  - benchmarks.md
  - upgrading.md
  - development.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            show_source: false
            show_root_heading: true
            separate_signature: false
            filters: ["!^_"]
