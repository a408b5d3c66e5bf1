"""The *CRLB* widget."""
