"""`python -m nccs_cli` is the `nccs` command."""

from nccs_cli.cli.app import main

if __name__ == "__main__":
    main()
