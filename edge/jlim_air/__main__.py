"""`python -m jlim_air` is `jlim-air`."""

from jlim_air.program import main

raise SystemExit(main())
