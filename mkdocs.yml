site_name: timeopt_fenicsx
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - install.md
  - tutorial.md
  - modelling.md
  - limits.md
  - accuracy.md
  - nonlinear.md
  - case-file.md
  - command.md
  - meshes.md
  - results.md
  - saving.md
  - api.md
  - method.md
  - guarantees.md
  - paper.md
  - performance.md
  - parallel.md
  - architecture.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            heading_level: 3
            docstring_options:
              warn_missing_types: false
