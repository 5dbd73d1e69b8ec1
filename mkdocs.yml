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
            show_root_heading: true
            show_source: false

nav:
  - alerts.md
  - analysis.md
  - api.md
  - architecture.md
  - benchmarks.md
  - bundle.md
  - datasets.md
  - development.md
  - features.md
  - formats.md
  - manifest.md
  - methods.md
  - models.md
  - raspberry-pi.md
  - recording.md
  - setups.md
  - sources.md
  - training.md
  - tutorial.md
  - headsets/bluetooth.md
  - headsets/brainflow.md
  - headsets/emotiv.md
  - headsets/ganglion.md
  - headsets/lsl.md
  - headsets/muse.md
  - headsets/openbci.md
