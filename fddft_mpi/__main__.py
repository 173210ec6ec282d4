import sys

from fddft_mpi.cli.main import program

sys.exit(program())
