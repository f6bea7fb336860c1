site_name: fastoppo
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: |
  /*.py
  /figures/*.py
  __pycache__/
hooks: [docs/formulas.py]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warnings: false }
            heading_level: 3
            inherited_members: false
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
nav:
  - index.md
  - Guide:
      - As a backend:
          - extending.md
          - kernels.md
      - On large tables:
          - agents.md
          - models.md
          - factored.md
          - tutorial.md
      - benchmarks.md
  - Topics:
      - events.md
      - families.md
      - logs.md
      - discounted.md
      - constraints.md
      - changing-rewards.md
      - rewards.md
      - gymnasium.md
      - continuous.md
      - comparisons.md
      - checkpoints.md
      - command-line.md
  - Reference:
      - api.md
      - notation.md
      - guarantees.md
      - defaults.md
      - performance.md
      - limits.md
      - file-format.md
      - architecture.md
