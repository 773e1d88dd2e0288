import sys

from cases.runner import main

if __name__ == "__main__":
    main(["grid_maintenance", *sys.argv[1:]])
