"""The napari plugin: the only package that imports napari, magicgui or Qt.

Data flows one way. A file or a layer becomes a `Recording` (`layers`). A widget (`widgets`) builds
a `Recipe` from its form (`controls`) and runs it off the GUI thread. Its answer becomes layers.
"""
