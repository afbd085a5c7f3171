site_name: afbf
site_dir: build/site
# The site opens from disk with no server, and asks nothing of the network.
use_directory_urls: false
theme:
  name: material
  font: false
  icon: { logo: material/texture }
  palette: { primary: blue grey, accent: deep orange }
  features: [navigation.tabs, navigation.footer, toc.integrate, content.code.copy, search.highlight]
extra:
  generator: false
  polyfills: [theme/iframe-worker.js]
extra_css: [theme/manual.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Tutorials:
      - Quick start: notebooks/1-quick-start.md
      - Simulate a field and choose ε: notebooks/2-simulation-and-its-error.md
      - Map an estimator's bias: notebooks/5-sweeps-on-dask.md
      - Compare two groups of images: notebooks/7-a-study.md
      - More notebooks:
          - Your own image: notebooks/4-your-own-image.md
          - Estimators side by side: notebooks/3-estimators-and-the-published-tables.md
          - Projections and the sheet: notebooks/6-projections-and-the-brownian-sheet.md
          - Gallery: notebooks/8-gallery.md
  - How-to guides:
      - Read images and masks: images.md
      - Estimate h from a real image: real-images.md
      - Run a study: studies.md
      - Use the dashboard: dashboard.md
      - Plot and save figures: plots.md
      - Choose a simulator or estimator: choosing.md
      - Simulate an instrument: instruments.md
      - Run a sweep: sweeps.md
      - Vary h across the image: varying-and-intrinsic.md
      - Simulate through data: conditioning.md
      - Make a data set: datasets.md
      - Add your own method: extending.md
      - Come from PyAFBF: from-pyafbf.md
      - Upgrade: upgrading.md
  - Background:
      - What the numbers mean: background.md
      - Densities, volumes and radiographs: densities-and-volumes.md
      - The Brownian sheet: brownian-sheet.md
      - From the papers to the functions: papers.md
      - The published tables: published-tables.md
  - Reference:
      - API and commands: api.md
      - Conventions: conventions.md
      - File formats: formats.md
      - How images are measured: measurements.md
      - The Whittle estimator: whittle.md
      - A Whittle fit in detail: fits.md
      - Radon's warnings: radon.md
      - Sweep files and engine: sweep-reference.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Contributing: contributing.md

markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              # It misses inherited arguments. tests/test_reference.py checks the real signatures.
              warn_unknown_params: false
            docstring_section_style: list
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            members: false
