site_name: ampc
site_description: Bayesian calibration of slow simulators in few runs, with a checked verdict
theme:
  name: readthedocs

nav:
  - Home: index.md
  - Without Python:
      - From a program and a spreadsheet: job-tutorial.md
      - The job file: job-file.md
      - The commands and their results: job-commands.md
      - Coming from PEST: pest.md
  - Using ampc:
      - Tutorial: tutorial.md
      - Priors, data and noise: problems.md
      - Data sets and forecasts: forecasts.md
      - The verdict: verdict.md
      - Results: results.md
      - Sensitivity: sensitivity.md
      - Your own parts: extending.md
      - Real simulators: simulators.md
      - Clusters: clusters.md
      - External programs: external.md
      - The PDE models: models.md
  - Background:
      - The method: method.md
      - The paper: paper.md
      - Theory: theory.md
      - Benchmarks: benchmarks.md
      - Beside other tools: peers.md
      - Architecture: architecture.md
  - Reference:
      - API: api.md
      - Other tools: alternatives.md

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
