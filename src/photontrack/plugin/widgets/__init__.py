"""One file or folder for each entry of the menu."""
