import sys

from fddft_mpi.cli.main import main

sys.exit(main())
