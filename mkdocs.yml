site_name: lridft
theme: readthedocs
hooks: [docs/site_hooks.py]
exclude_docs: "site_hooks.py\n__pycache__"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_source: false
            show_root_full_path: false
            docstring_section_style: list
            docstring_options: { warnings: false }
nav:
  - index.md
  - First steps: [tutorial.md, silicon.md, theory.md, examples/index.md]
  - Molecules: [running.md, states.md, surroundings.md, geometries.md, frequencies.md, spectra.md, analysis.md]
  - Solids: [crystals.md, solids.md, dynamics.md]
  - Input and output: [input.md, files.md, clusters.md]
  - The fit and the engine: [comparing.md, fitting.md, integrals.md]
  - Measurements: [accuracy.md, performance.md, engine-performance.md, benchmarks/README.md]
  - Reference: [reference.md, method.md, conventions.md, developing.md, CHANGELOG.md]
