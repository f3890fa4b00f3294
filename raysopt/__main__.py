from raysopt.cli import main

main()
