"""`python -m hccid`."""

from hccid.cli.main import main

raise SystemExit(main())
