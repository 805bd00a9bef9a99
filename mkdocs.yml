site_name: qpt-ml
site_description: Quantum process tomography as machine learning
strict: true
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
extra:
  polyfills: [site/iframe-worker.js]  # in place of one that `offline` would download

theme:
  name: material
  font: false  # no page asks the network for anything
  features: [content.code.copy, navigation.tabs, navigation.sections, navigation.footer, search.highlight, toc.integrate]
  palette: { primary: blue grey, accent: teal }

validation:
  anchors: warn
  omitted_files: warn

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            inherited_members: true
            merge_init_into_class: true
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warnings: false }
            extensions: [docs/site/docstrings.py]
            filters:  # nor the hooks that only Lightning and the run call
              - "!^(_|on_|setup|configure_|work_per|round_sizes|surrogate|restored|start_from)"
              - "!(_step|_dataloader|state_dict|extra_state|extra_repr|title|fresh_noise)$"
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - def_list
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/report.md
      - tutorials/cz.md
      - tutorials/hamiltonian.md
      - tutorials/network.md
      - tutorials/noise-model.md
  - Guides:
      - which-method.md
      - Fit measured counts:
          - reconstruct.md
          - repeats.md
          - tune-up.md
          - sweeps.md
          - models.md
          - posteriors.md
          - gate-sets.md
          - circuit-noise.md
          - layer-noise.md
          - neural.md
      - Take data:
          - devices.md
          - adaptive.md
          - fidelity.md
      - Train:
          - training.md
          - dnn-qpt.md
          - architectures.md
          - benchmark.md
          - circuits.md
          - active.md
          - veapt.md
  - Explanations:
      - physics.md
      - gauge.md
      - statistics.md
      - sharp-edges.md
      - other-tools.md
      - glossary.md
      - Evidence:
          - accuracy.md
          - speed.md
          - papers.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - reference/configs.md
      - results.md
      - formats.md
      - pygsti-and-qasm.md
      - data.md
      - code.md
      - upgrading.md
