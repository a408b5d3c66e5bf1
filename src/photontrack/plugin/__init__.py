"""The napari plugin: the only package that imports napari, magicgui or Qt.

Data flows one way. A file (`files`) or a layer (`sources`) becomes a `Recording`; `analysis`
makes an `Outcome` of it, off the GUI thread (`jobs`); `layers` turns both into layer data, and
`scene` puts that in the viewer. The widgets are `simulate`, `estimate`, `crlb` and `importer`.
"""
