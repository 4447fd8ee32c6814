"""`python -m gmgn_plugin` is `gmgn`, in the form that `torchrun -m` takes."""

from gmgn_plugin.cli import main

raise SystemExit(main())
