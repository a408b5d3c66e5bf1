# Build the manual into site/ with: python scripts/run.py docs
site_name: PhotonTrack
site_description: The motion of single molecules, by maximum likelihood and with Cramér–Rao bounds
strict: true
# Pages are plain files, so that the site also opens from a folder.
use_directory_urls: false
exclude_docs: hooks/

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Bring your data:
      - File formats: formats.md
      - Camera movies: movies.md
      - Photons under diffraction: diffraction.md
      - A real PSF: psf.md
      - Detectors: detectors.md
  - Measure:
      - D from tracks: tracks.md
      - Drift: drift.md
      - Binding and switching: switching.md
      - Populations: populations.md
      - Other motions: motions.md
      - Check a fit: checks.md
  - Run an experiment:
      - Plan it: planning.md
      - Recipes and batches: recipes.md
      - Compare conditions: conditions.md
  - How far to trust it:
      - The model: model.md
      - Validation: validation.md
      - Performance: performance.md
      - The paper, remade: paper.md
  - Reference:
      - Python: python.md
      - Command: command.md
      - API: reference.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # no request to a font server
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - docs/hooks/pages.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/hooks/docstrings.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
