name: restore-deblur
display_name: restore
contributions:
  commands:
    - id: restore-deblur.panel
      python_name: restore.napari_plugin.panel:Panel
      title: Deconvolve a layer
  widgets:
    - command: restore-deblur.panel
      display_name: Deconvolve
