"""One module for each `sagin` command, with `add_arguments(parser)` and `run(args)`."""
