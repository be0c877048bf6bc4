site_name: ampc
site_description: Bayesian calibration of slow simulators in few runs, with a checked verdict
theme:
  name: readthedocs
extra_css: [manual.css]

nav:
  - Start here: index.md
  - Tutorials:
      - With a program and a spreadsheet: job-tutorial.md
      - A groundwater project: job-groundwater.md
      - With a model in Python: tutorial.md
      - With a field as the unknown: fields.md
      - Gallery: gallery/index.md
  - How-to guides:
      - State priors and data: problems.md
      - Choose a noise: noise.md
      - Act on the verdict: verdict.md
      - Use a result: results.md
      - Forecast: forecasts.md
      - Rank the parameters: sensitivity.md
      - Run an external program: external.md
      - Come from PEST: pest.md
      - Cope with slow or failing runs: simulators.md
      - Edit a project and keep its runs: editing.md
      - Use a cluster: clusters.md
      - Write your own parts: extending.md
  - Explanation:
      - The method: method.md
      - Theory: theory.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
      - Beside other tools: peers.md
      - When another tool is better: alternatives.md
      - Architecture: architecture.md
  - Reference:
      - The job file: job-file.md
      - Commands and their results: job-commands.md
      - Tables: tables.md
      - The store: store.md
      - Python API: api.md
      - The PDE models: models.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md

# The gallery's own page lists its examples.
not_in_nav: |
  gallery/*.md

exclude_docs: |
  signatures.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            extensions: [docs/signatures.py]
            show_bases: false
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_toc_entry: false
            show_source: false
