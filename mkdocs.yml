site_name: sarfocus
site_description: Focus ice-penetrating radar along exact refracted paths
site_dir: out/site
# So that the built pages open straight from the disk.
use_directory_urls: false
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false # field camps have no internet
  palette: {primary: blue grey, accent: light blue}
  icon: {logo: material/radar}
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
plugins: [search]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/first-line.md
      - how-to/raw-flight.md
      - how-to/echogram.md
      - how-to/ground-radar.md
      - how-to/firn.md
      - how-to/compare-models.md
      - how-to/steep-layers.md
      - how-to/correcting-picks.md
      - how-to/season.md
      - how-to/array.md
      - how-to/figures.md
      - how-to/export.md
      - how-to/python.md
      - how-to/simulate.md
  - Explanation:
      - explanation/method.md
      - explanation/automatic-steps.md
      - explanation/trust.md
      - explanation/firn.md
      - explanation/bed.md
      - explanation/bed-properties.md
      - explanation/layers.md
      - explanation/surveys.md
      - explanation/arrays.md
      - explanation/performance.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - reference/limits.md
      - reference/glossary.md
      - Files that go in:
          - reference/input-files.md
          - reference/archives.md
          - reference/segy.md
          - reference/firn-files.md
          - reference/guides.md
          - reference/batch-files.md
          - reference/scenes.md
      - Files that come out:
          - reference/products.md
          - reference/variables.md
          - reference/exports.md
          - reference/replacing-files.md
  - Gallery: gallery.md
