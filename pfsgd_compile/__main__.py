"""`python -m pfsgd_compile` is the `pfsgd` command."""

from pfsgd_compile.cli import main

if __name__ == "__main__":
    main()
