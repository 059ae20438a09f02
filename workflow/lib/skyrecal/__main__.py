"""`python -m skyrecal` is the `skyrecal` command."""

from skyrecal.cli import main

raise SystemExit(main())
