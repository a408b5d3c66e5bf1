"""`Recipe`, the one way from a source to a result; and batches of files."""
