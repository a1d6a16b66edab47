site_name: wpmec-gym
site_description: A benchmark for learning to control wireless-powered edge computing
strict: true
use_directory_urls: false  # So that the pages also open from disk.
hooks: [scripts/site_pages.py]  # Makes index.md, api/ and source/.
watch: [README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - The problem:
      - environment.md
      - models.md
      - hardware.md
      - data.md
      - paper.md
  - Agents:
      - agents.md
      - training.md
      - recipes.md
      - neural.md
      - multi-agent.md
      - offline.md
  - Scores:
      - scoring.md
      - reporting.md
      - oracles.md
      - explain.md
      - floor.md
      - leaderboard.md
  - Inside:
      - speed.md
      - architecture.md
  - API reference:
      - api/wpmec_gym.md
      - api/wpmec_oracles.md
      - api/wpmec_agents.md
      - api/wpmec_agents.sb3.md
      - api/wpmec_bench.md

theme:
  name: material
  font: false  # The site loads nothing from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., oracles, agents, bench]
          options:
            allow_inspection: false  # Read the sources, so that the build needs no extra and compiles no kernel.
            docstring_style: null
            extensions: [scripts/site_fields.py]
            filters: ["!^_", "!^model_config$"]
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
