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
  - Tutorial: index.md
  - Guide:
      - events.md
      - factored.md
      - families.md
      - models.md
      - logs.md
      - discounted.md
      - constraints.md
      - agents.md
      - changing-rewards.md
      - guarantees.md
      - defaults.md
      - rewards.md
      - gymnasium.md
      - comparisons.md
      - continuous.md
      - kernels.md
      - checkpoints.md
      - command-line.md
  - Reference:
      - api.md
      - notation.md
      - performance.md
      - limits.md
      - architecture.md
