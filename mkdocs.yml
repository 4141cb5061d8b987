site_name: recapture
site_description: Animal density, abundance and survival from capture-recapture surveys
strict: true
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/theme/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false   # web fonts would need the internet
  palette:
    primary: teal
    accent: deep orange
  features: [navigation.footer, navigation.tabs, navigation.top, search.highlight]
extra_css: [theme/manual.css]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]   # under this name it replaces one from the internet

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/theme/examples.py]
            filters: ["!^_", "!^model_"]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - md_in_html
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start: index.md
  - Guides:
      - guides/app.md
      - guides/from-r.md
      - Density:
          - guides/field-sheets.md
          - guides/analyse.md
          - guides/density.md
          - guides/checking-a-fit.md
          - guides/comparing-models.md
          - guides/habitat.md
          - guides/landscape.md
          - guides/heterogeneity.md
          - guides/groups.md
          - guides/mark-resight.md
          - guides/telemetry.md
          - guides/posterior.md
      - Survival and trend:
          - guides/open-populations.md
          - guides/nonspatial.md
          - guides/states-and-growth.md
          - guides/deaths.md
      - Planning:
          - guides/plan-cameras.md
          - guides/plan-wolves.md
          - guides/plan-voles.md
          - guides/studies.md
  - Reference:
      - coming-from-secr.md
      - coming-from-mark.md
      - file-formats.md
      - history-files.md
      - study-files.md
      - api.md
      - reference.md
  - Appendix:
      - Methods:
          - methods/spatial.md
          - methods/analyse.md
          - methods/diagnostics.md
          - methods/comparison.md
          - methods/landscape.md
          - methods/groups.md
          - methods/resight.md
          - methods/telemetry.md
          - methods/effects.md
          - methods/posterior.md
          - methods/open-populations.md
          - methods/nonspatial.md
          - methods/planning.md
          - methods/demography.md
          - methods/movement.md
          - methods/anova.md
      - Validation:
          - Overview: validation.md
          - validation/analyse.md
          - validation/terms.md
          - validation/landscape.md
          - validation/groups.md
          - validation/resight.md
          - validation/effects.md
          - validation/open-populations.md
          - validation/mark.md
          - validation/planning.md
          - validation/simulators.md
          - validation/readers.md
          - validation/bischof-2020.md
          - validation/efford-mowat-2014.md
          - validation/compensatory-heterogeneity.md
          - validation/dupont-2019.md
          - validation/gupta-2017.md
      - performance.md
      - For developers:
          - architecture.md
          - contributing.md
