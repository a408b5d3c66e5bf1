"""The likelihood of a camera's pixels: of one spot in one frame, and of a molecule's whole path.

Lengths here are in pixels, and readings are scaled so that their variance equals their mean.
"""
