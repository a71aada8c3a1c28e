site_name: abcframe
site_description: Bayesian inference from a simulator, by neural likelihood estimation or ABC
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
watch: [README.md]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as code hosts do

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            show_attribute_values: false
            show_labels: false
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^model_config$"]

# index.md, tutorial.md and api.md come from docs/hooks.py, which adds unlisted pages under "More".
nav:
  - Home: index.md
  - Tutorials:
      - own-model.md
      - In a notebook: tutorial.md
      - abc.md
      - stored-simulations.md
      - model-choice.md
  - Your model and data:
      - simulators.md
      - outputs.md
      - parameters.md
      - data.md
  - Checking a result:
      - warnings.md
      - seeing.md
      - calibration.md
  - Methods:
      - choosing.md
      - neural.md
      - algorithm.md
      - comparison.md
      - speed.md
  - Large runs:
      - long-runs.md
      - clusters.md
  - Reference:
      - terms.md
      - run-file.md
      - commands.md
      - python.md
      - api.md
      - run-folder.md
  - From other tools:
      - pyabc.md
      - elfi.md
      - cosmoabc.md
  - Cosmology:
      - studies.md
      - spt.md
      - cluster-model.md
  - Extending:
      - plugins.md
      - development.md
