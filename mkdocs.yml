# `make docs` builds the manual into out/site. Any warning, such as a broken link, fails the build.
site_name: scfo-gym
site_description: Safe real-time optimisation as Gymnasium environments
site_dir: out/site
strict: true
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [scripts/manual/site_hooks.py]
watch: [README.md, scfo_gym, agents]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # load nothing from other hosts
  palette: { primary: teal }
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: ["scripts/manual/site_hooks.py:Examples"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Install: install.md
  - Tutorials:
      - tutorials/train-an-agent.md
      - tutorials/own-simulator.md
      - tutorials/real-plant.md
      - tutorials/running-plant.md
  - Understand:
      - how-it-works.md
      - plants.md
      - glossary.md
  - Train agents:
      - environments.md
      - your-environment.md
      - agents.md
      - model-to-plant.md
      - Comparisons: compare.md
      - ecosystem.md
  - Bring a plant:
      - Equations and bounds: own-plant.md
      - simulators.md
      - A real plant with no bounds: learned.md
      - In a laboratory: laboratory.md
      - suggest.md
      - campaign-files.md
      - historian.md
      - running-plants.md
      - Xopt, Optuna and SciPy: plugins.md
  - The shields in depth:
      - methods.md
      - Values only: values-only.md
  - Look up:
      - The command: command.md
      - reference/scfo_gym.md
      - reference/scfo_agents.md
      - figures.md
      - peers.md
  - The project:
      - whats-new.md
      - structure.md
      - contributing.md
