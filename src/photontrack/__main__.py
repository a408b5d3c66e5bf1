"""``python -m photontrack`` is the command."""

from photontrack.cli import main

if __name__ == "__main__":
    main()
