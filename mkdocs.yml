site_name: ato-gym
site_description: A Gymnasium environment for joint pricing and production in an assemble-to-order system
use_directory_urls: false  # The built site then opens from a folder too.
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/
watch: [ato_gym]
hooks: [docs/site/links.py]
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/package-variant-closed
  palette:
    primary: blue grey
    accent: blue
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: null
            heading_level: 2
            inherited_members: true
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            filters: ["!^_"]

nav:
  - Start: index.md
  - The task and its words: task.md
  - Tutorials:
      - Train PPO and score it: tutorials/train-ppo.md
      - Train a graph network: tutorials/graph-network.md
      - Join the leaderboard: tutorials/your-algorithm.md
      - A planner's week: tutorials/planners-week.md
  - How-to guides:
      - Choose an instance and a method: choosing.md
      - Compare policies: benchmarking.md
      - Train agents: agents.md
      - Use one agent for any system: generalist.md
      - Train through the step: gradients.md
      - Use other RL libraries: integrations.md
      - Run in JAX: jax.md
      - Use your own data: your-data.md
      - Add a policy, learner or option: extending.md
  - Reference:
      - Environment: environment.md
      - The system as a graph: graph.md
      - Instances: instances.md
      - Command line: command-line.md
      - Fitting: fit.md
      - Leaderboard: repository/agents/README.md
      - Python API:
          - ato_gym: api/ato_gym.md
          - Environments: api/envs.md
          - Baselines: api/baselines.md
          - Agents and the suite: api/agents.md
          - Fit and study: api/fit.md
  - Background:
      - The model: model.md
      - Real supply chains: chains.md
      - Allocation and late supply: allocation.md
      - Heuristics beyond the paper: heuristics.md
      - The optimum: optimum.md
      - Whole units and lost sales: whole-units.md
      - Unknown markets: markets.md
      - The paper's study: study.md
      - Speed: speed.md
      - Other packages: peers.md
      - Architecture: architecture.md
  - Project:
      - Changelog: repository/CHANGELOG.md
      - Contributing: repository/CONTRIBUTING.md
