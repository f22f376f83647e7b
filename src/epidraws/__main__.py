"""`python -m epidraws`, for when the program `epidraws` is not on the path."""

from epidraws.cli import main

if __name__ == "__main__":
    main()
