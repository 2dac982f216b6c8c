"""`python -m hospido_mc` is `mcsim`."""

from hospido_mc.cli import main

if __name__ == "__main__":
    main()
