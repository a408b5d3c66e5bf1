"""Results drawn on matplotlib axes, for scripts and widgets alike."""
