import sys

from service.process.child import main

main(*sys.argv[1:])
