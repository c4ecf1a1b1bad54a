from xmlrel.cli import main

main()
