site_name: epidraws
site_description: A Bayesian estimation workbench for disease models
hooks: [docs/build_site.py]
exclude_docs: "*.py\n__pycache__/"
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false  # The site asks nothing of any other host.
  palette: { primary: blue grey, accent: blue }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]
extra:
  generator: false
markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - trials-to-decision.md
      - choosing.md
      - coming-from.md
  - Data:
      - tables.md
      - inputs.md
  - Estimate:
      - incidence.md
      - meta-analysis.md
      - surfaces.md
      - network.md
      - survival.md
      - multi-state.md
      - trends.md
      - risk-scores.md
  - Check:
      - convergence.md
      - fits.md
      - sampling.md
  - Project:
      - markov.md
      - patients.md
      - populations.md
      - trees.md
  - Decide:
      - decisions.md
      - analyses.md
      - calibration.md
      - more-data-and-priors.md
  - Hand on:
      - report.md
      - exports.md
      - workbook.md
  - Notebooks:
      - notebooks/diabetes-denmark.md
      - notebooks/pcos-diabetes.md
      - notebooks/pcos-prevalence.md
      - notebooks/diabetes-us.md
      - notebooks/sick-sicker.md
      - notebooks/trial-network.md
      - notebooks/oncology.md
      - notebooks/clinic-visits.md
      - notebooks/ukpds.md
      - notebooks/cvd-risk.md
      - notebooks/obesity-england.md
      - notebooks/gonorrhoea.md
  - Look up:
      - study-files.md
      - commands.md
      - reference.md
      - changelog.md
  - About:
      - studies.md
      - validation.md
      - performance.md
      - sources.md
      - architecture.md
      - contributing.md
