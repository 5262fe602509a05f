site_name: normfield
site_description: Bayesian normative models for repeated, spatially structured measurements
strict: true
# Pages are files, so that site/index.html works without a server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    primary: blue grey
extra_css: [site.css]

hooks: [scripts/site_hooks.py]
watch: [README.md, CONTRIBUTING.md, src]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

# A page that is missing here is listed under "More".
nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Choosing a model: choosing.md
      - From PCNtoolkit or ComBat: migrating.md
  - Your own data:
      - inputs.md
      - commands.md
      - outputs.md
      - validation.md
      - report.md
      - curves.md
      - cohort.md
      - model-files.md
  - Python:
      - python.md
      - reference.md
  - Models:
      - model.md
      - extended.md
      - sites.md
      - mathematics.md
      - detection.md
      - surfaces.md
      - SHREVE: shreve.md
      - STGP: stgp.md
      - Basis functions: basis.md
  - Simulation studies:
      - study.md
      - published.md
      - methods.md
      - designs.md
      - planner.md
      - workflow.md
      - cluster.md
  - Development:
      - contributing.md
      - architecture.md
      - benchmarks.md
