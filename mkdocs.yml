site_name: hmbt-gym
site_description: A Gymnasium benchmark for multi-AP, near-field mmWave beam training
site_dir: out/manual
strict: true
use_directory_urls: false  # so that the pages open from disk
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md]

nav:
  - Start:
      - Home: index.md
      - concepts.md
      - train-an-agent.md
      - add-a-policy.md
      - results.md
      - tasks.md
  - Do:
      - Benchmarks: benchmarks.md
      - agents.md
      - designed.md
      - channels.md
      - sites.md
      - paths.md
      - moving.md
      - Many users: many-users.md
      - radios.md
      - testbeds.md
      - tables.md
  - Look up:
      - environments.md
      - Baselines: baselines.md
      - physics.md
      - belief.md
      - replication.md
      - performance.md
      - architecture.md
      - api.md
      - api/hmbt_gym.md
      - api/hmbt_baselines.md
      - api/hmbt_agents.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would need the network
  icon:
    logo: material/access-point
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
extra_css: [style.css]
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 76
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
