from metrompc.cli.main import main

main()
