site_name: bayeswarp
site_description: Bayesian landmark registration and shape analysis on PyMC
strict: true
use_directory_urls: false # so that the site opens from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [maths.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: # docs/hooks.py turns the TeX into MathML
      { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true

nav:
  - Home: index.md
  - methods.md
  - Guide:
      - inference.md
      - models.md
      - Wrong or absent correspondences: correspondence.md
      - population.md
      - anatomy.md
      - relatives.md
      - geomorph.md
      - Langevin paths and series: langevin.md
      - files.md
      - study-files.md
      - command-line.md
      - warps.md
      - Export: export.md
      - plots.md
      - Dynamics: dynamics.md
      - extending.md
  - Notebooks:
      - notebooks/1-quick-start.md
      - notebooks/2-the-paper.md
      - notebooks/3-map-laplace-nuts.md
      - notebooks/4-your-own-model.md
      - notebooks/5-population.md
      - notebooks/6-the-full-posterior.md
      - notebooks/7-curves-sides-and-relatives.md
      - notebooks/8-without-correspondence.md
  - Reference:
      - reference/fitting.md
      - reference/studies.md
      - reference/warps.md
      - reference/plots.md
      - reference/data.md
      - reference/dynamics.md
      - reference/validation.md
      - reference/parts.md
  - Project:
      - validation.md
      - performance.md
      - development.md
