"""python -m gridsense"""

from gridsense.cli.main import main

if __name__ == "__main__":
    main()
