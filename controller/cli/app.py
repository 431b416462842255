"""The command groups that the modules in `commands` add themselves to."""

import typer


def _typer(summary: str, completion: bool = False) -> typer.Typer:
    # Plain help starts much faster than Rich's.
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=completion,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def group(name: str, summary: str) -> typer.Typer:
    commands = _typer(summary)
    app.add_typer(commands, name=name)
    return commands


app = _typer("An MPLS-TE control plane for OpenFlow 1.3 switches.", completion=True)
plan = group("plan", "Optimize a network offline.")
optimize = group("optimize", "Optimize the running network.")
reproduce = group("reproduce", "Run a paper's experiment, with its figures beside ours.")
