"""The `mplste` command, and `python -m mplste`."""

from mplste.clashes import prefer_ours


def main() -> None:
    prefer_ours()
    from controller.cli.main import main as run

    run()


if __name__ == "__main__":
    main()
