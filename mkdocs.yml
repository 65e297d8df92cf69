site_name: nsfd
site_description: Compartment models, from a paper's equations to formulas, proofs, runs and fits
strict: true
use_directory_urls: false # so that the built files also open without a server
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]
watch: [README.md, nsfd]

# The hooks make index.md, examples/ and reference/, and put the last under "Reference".
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Models: [language.md, latex.md, strata.md, events.md, sbml.md]
  - Runs: [solving.md, schemes.md, sweeps.md, fitting.md]
  - Analysis: [analysis.md, report.md, papers.md]
  - Notebooks: [notebooks.md, examples/index.md]
  - Reference: [reference.md]
  - Inside nsfd: [performance.md, architecture.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the default fonts come from another host
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/public_view.py]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            members_order: source
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
