"""The Fisher information, and the Cramér–Rao bound that it gives."""
