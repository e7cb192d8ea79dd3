"""``python -m scfo_agents`` is the command ``scfo-gym``."""

from .cli import main

if __name__ == "__main__":
    main()
