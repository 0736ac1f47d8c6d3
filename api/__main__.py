"""The entry point of ``python -m impatient``."""

from impatient.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
