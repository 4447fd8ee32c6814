site_name: GreenMGNet
site_dir: build/docs
strict: true
use_directory_urls: false  # so that the pages open from disk
exclude_docs: "*.py"
hooks: [docs/formulas.py, docs/figures_in_tables.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is fetched
  palette: {primary: teal}
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - admonition
  - md_in_html
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., problems]
          options:
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true
            heading_level: 3

nav:
  - Home: index.md
  - Your own measurements: [tutorial.md, matrix.md, data.md, meshes.md, memory.md, systems.md, experiment.md]
  - In your own code: [physicsnemo.md, api.md, gallery.md]
  - Evidence: [benchmarks.md, accuracy.md, speed.md]
  - Reference: [glossary.md, commands.md, reference.md, format.md, method.md, architecture.md]
extra_css: [style.css]
