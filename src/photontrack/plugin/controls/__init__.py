"""What the widgets are made of: forms, tables, the canvas and jobs."""
