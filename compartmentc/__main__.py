from compartmentc.cli import main

main()
