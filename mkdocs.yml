site_name: fastsim
site_description: Fast, accurate fits of sparse and low-rank single index models
site_dir: build/site
strict: true
use_directory_urls: false # So that the pages can be opened from disk.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  hooks.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [style.css]
hooks: [docs/hooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_", "!^(penalty|get_params)$"]
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/from-lasso.md
      - tutorials/which-columns.md
      - tutorials/batch-study.md
      - tutorials/genome-scan.md
      - tutorials/pictures.md
      - tutorials/the-paper.md
  - Manual:
      - choosing.md
      - paper.md
      - outcomes.md
      - options.md
      - uncertainty.md
      - large-data.md
      - batches.md
      - genetics.md
      - deploying.md
      - conventions.md
  - Reference:
      - reference/estimators.md
      - reference/functions.md
      - reference/studies.md
      - reference/plot.md
  - Evidence:
      - method.md
      - tests.md
      - sources.md
      - studies.md
      - benchmarks.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
      - CHANGELOG.md
