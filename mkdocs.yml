site_name: wakeband
site_description: EEG alerts for drivers and pilots
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open from the disk

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another site
  navigation_depth: 2
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., trainer, edge, firmware_bridge]
          options:
            preload_modules: [wakeband_bridge, wakeband_edge, wakeband_trainer]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorials:
      - first-alarm.md
      - own-model.md
  - How-to guides:
      - alerts.md
      - review.md
      - raspberry-pi.md
      - recording.md
      - datasets.md
      - training.md
      - scores.md
      - analysis.md
      - Connecting a headset:
          - headsets/bluetooth.md
          - headsets/openbci.md
          - headsets/emotiv.md
          - headsets/brainflow.md
          - headsets/lsl.md
  - Reference:
      - models.md
      - sources.md
      - outputs.md
      - manifest.md
      - formats.md
      - features.md
      - bundle.md
      - api.md
      - glossary.md
  - Background:
      - eyelids.md
      - signal-quality.md
      - robustness.md
      - methods.md
      - benchmarks.md
      - architecture.md
      - development.md
