site_name: monoenv
site_description: Gymnasium environments for positive monotone systems, with a certified baseline and a shield
site_dir: build/site
strict: true

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Your own network: your-network.md
      - Glossary: glossary.md
  - Train:
      - Environments: environments.md
      - Env cards:
          - Overview: cards.md
      - The shield: shield.md
      - Training: training.md
      - One learner for every network: shared.md
      - Other libraries: libraries.md
      - Formulas: stl.md
      - Experiments: experiments.md
  - Prove:
      - Certificates: certificates.md
      - Tolerances: tolerances.md
      - Bounds from data: bounds-from-data.md
      - Synthesis: synthesis.md
      - Bounded formulas: bounded.md
      - Robust MPC: mpc.md
  - Bring a model:
      - Scenario files: scenario-files.md
      - Importing a network: importing.md
      - Your own system: own-systems.md
      - Equations: equations.md
  - Run in SUMO:
      - Your city in SUMO: live.md
      - Everyone on the street: street.md
      - From counts to a study: study.md
      - The baselines in SUMO: baselines.md
      - A controller in your own loop: controller.md
      - The timetable in SUMO: sumo.md
      - Stages and changes: signals.md
  - Results:
      - Benchmark: benchmark.md
      - Full tables:
          - results/traffic-rush.md
          - results/ablations.md
          - results/traffic.md
          - results/switched.md
          - results/merge.md
          - results/grid.md
      - Safe learning: results/safe-rl.md
      - Cities with their own options: results/cities.md
      - RESCO's cities: results/resco.md
      - Speed: speed.md
      - The paper: paper.md
  - Reference:
      - Commands: commands.md
      - Python API:
          - Overview: api.md
  - Contribute:
      - Architecture: architecture.md
      - Development: development.md

exclude_docs: |
  generators/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/generators/hooks.py

theme:
  name: material
  font: false
  icon:
    logo: material/traffic-light
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
      accent: teal
      toggle: { icon: material/weather-night, name: Switch to dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
      accent: teal
      toggle: { icon: material/weather-sunny, name: Switch to light }

extra:
  generator: false
  polyfills: # in place of the one that the offline plugin would fetch
    - assets/iframe-worker.js
extra_css:
  - assets/manual.css

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-_.,:()\[\]"/]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions:
              - docs/generators/doctests.py
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
