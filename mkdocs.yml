# `make docs` builds the site. Its navigation is the lists of docs/index.md.
site_name: refinable
site_description: Unbinned SMEFT analyses as a refinable Snakemake workflow
site_dir: build/site
use_directory_urls: false # so that all but the search works without a server
exclude_docs: /tools/
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

hooks: [docs/tools/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            merge_init_into_class: true
            show_attribute_values: false
            show_labels: false
            filters: ["!^_"]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
