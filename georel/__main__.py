from georel.cli.app import main

main()
