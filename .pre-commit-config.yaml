# The checks of .ci/run that take seconds. They use the tools of the extra "dev", so commit with
# that environment active.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^src/
        pass_filenames: false
      - id: import-linter
        name: import-linter
        entry: lint-imports
        language: system
        files: ^src/
        pass_filenames: false
      - id: reference
        name: docs/reference.md follows the docstrings
        entry: python docs/build_reference.py
        language: system
        files: ^src/
        pass_filenames: false
