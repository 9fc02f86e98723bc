"""`python -m controller [ryu-manager's flags]`, on Ryu or on os-ken."""

import importlib
import sys
import warnings


def main() -> None:
    warnings.filterwarnings("ignore", message=r"\s*Eventlet is deprecated")
    # This turns os-ken's threads into green ones too. It must come before they are imported.
    importlib.import_module("eventlet").monkey_patch()
    importlib.import_module("controller.framework").run_manager(sys.argv[1:])


if __name__ == "__main__":
    main()
