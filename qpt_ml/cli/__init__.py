"""The ``qpt-ml`` command. Nothing here imports torch until a command runs."""
