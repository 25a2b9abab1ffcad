import sys

from metrompc.service.process.child import main

main(*sys.argv[1:])
