"""The tests that every fit runs, and its warnings."""
