from metamod.cli.app import main

main()
