from cases.simulators.study import main

main()
