"""The *Estimate* widget."""
