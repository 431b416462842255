"""The options that a hybrid plan has both on files and on the live network."""

from typing import Annotated

import typer

Shortcuts = Annotated[
    bool,
    typer.Option("--shortcuts", help="Let each LSP take transit traffic too, so that fewer do."),
]
MaxLsps = Annotated[int | None, typer.Option(metavar="N", help="Use at most N LSPs.")]
Target = Annotated[
    float | None,
    typer.Option(metavar="FRACTION", help="Use the fewest LSPs that bring the peak under this."),
]
MaxStretch = Annotated[
    float | None,
    typer.Option(metavar="F", help="No LSP is over F times its shortest path, by the metrics."),
]
MaxHops = Annotated[
    str | None,
    typer.Option(metavar="N", help="The most hops of an LSP; +N counts from its shortest path."),
]
MaxDelay = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="The most delay of an LSP; +TIME counts from its shortest path."
    ),
]
FailuresFirst = Annotated[
    bool,
    typer.Option(
        "--failures-first",
        help="Let no failure get worse for the working state's sake. Implies --survivable.",
    ),
]
