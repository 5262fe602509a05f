"""The ``normfield`` command: arguments in, library call, message out.

Nothing heavy is imported until a command runs, so that ``--help`` is quick.
"""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

import normfield
from normfield._errors import InputError
from normfield._process import own_process
from normfield.cli import _flags as flag
from normfield.cli._flags import keywords, with_flags

app = Typer(
    name="normfield",
    help="Bayesian normative models for repeated, spatially structured measurements.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, by default the process's. Bad input ends in one message and the status 2."""
    if arguments is None and sys.argv[1:2] != ["run"]:  # Snakemake sets its jobs' threads itself
        own_process()
    log, handler = logging.getLogger("normfield"), _Stderr()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        app(arguments, prog_name="normfield")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:  # a full disk, or a file that may not be read
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Stderr(logging.Handler):
    """Prints to whatever stderr is now, so that messages appear above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Note: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"normfield {normfield.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
@with_flags(flag.LAYOUT, flag.CONTENT)
def inspect(
    tables: flag.Tables,
    **flags: Any,
) -> None:
    """Show what is read from tables, and what is set aside."""
    from normfield.api import account

    print(account(tables, keywords(flags)))


@app.command()
@with_flags(flag.FITTING, flag.LAYOUT, flag.CONTENT)
def fit(
    tables: flag.Tables,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    model: flag.ModelName = "extended",
    **flags: Any,
) -> None:
    """Fit a model to a reference cohort."""
    normfield.fit(*tables, model=model, out=out, **keywords(flags))


@app.command()
def summary(
    model: flag.ModelFile,
    table: Annotated[
        str, Option(metavar="NAME", help="summary, diagnostics, or one of the model's own tables.")
    ] = "summary",
) -> None:
    """Print a model's parameters, as CSV."""
    from normfield.api import model_table
    from normfield.output import write_csv

    write_csv(model_table(model, table), sys.stdout.buffer)
    sys.stdout.flush()


@app.command()
@with_flags(flag.LAYOUT)
def score(
    model: flag.ModelFile,
    tables: flag.Tables,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    format: Annotated[str, Option(metavar="csv|parquet", help="The tables' format.")] = "csv",
    harmonised: Annotated[
        bool, Option("--harmonised", help="Also write the measures without their site effects.")
    ] = False,
    **flags: Any,
) -> None:
    """Score subjects against a model.

    Tables are read as the fit read its own. Give a reading flag only where they differ.
    """
    normfield.score(
        model, *tables, out=out, format=format, harmonised=harmonised, **keywords(flags)
    )


@app.command()
@with_flags(flag.REFERENCE, flag.SEED, flag.LAYOUT)
def adapt(
    model: flag.ModelFile,
    tables: flag.Tables,
    out: Annotated[Path, Option(metavar="MODEL", help="The new model file to write.")],
    **flags: Any,
) -> None:
    """Teach a model a new site, from about 20 of its controls."""
    normfield.adapt(model, *tables, out=out, **keywords(flags))


@app.command()
@with_flags(flag.FITTING, flag.LAYOUT, flag.CONTENT)
def validate(
    tables: flag.Tables,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for all the tables, which report reads.")
    ] = None,
    folds: Annotated[int, Option(metavar="K", help="The number of folds.")] = 5,
    model: flag.ModelNames = None,
    **flags: Any,
) -> None:
    """Cross-validate models by subject, and print their comparison."""
    from normfield.validation import comparison, worst_groups

    results = normfield.validate(
        *tables, models=model or ["extended"], folds=folds, out=out, **keywords(flags)
    )
    print(f"{comparison(results['metrics'])}\n\n{worst_groups(results['calibration'])}".rstrip())


@app.command()
@with_flags(flag.SEED, flag.LAYOUT)
def report(
    model: flag.ModelFile,
    tables: flag.Tables,
    out: Annotated[Path, Option(metavar="PAGE.html", help="The page to write.")],
    validation: Annotated[
        Path | None, Option(metavar="DIR", help="The folder that validate wrote.")
    ] = None,
    show: Annotated[
        list[str] | None, Option(metavar="SUBJECT", help="A subject to include. Repeatable.")
    ] = None,
    no_compare: Annotated[
        bool, Option("--no-compare", help="Without --validation, do not cross-validate.")
    ] = False,
    only: Annotated[
        str | None, Option(metavar="SUBJECT", help="Report on this one subject, in two pages.")
    ] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The page's title.")] = None,
    **flags: Any,
) -> None:
    """Write one offline HTML page on a model and a cohort."""
    normfield.write_report(
        model,
        *tables,
        out=out,
        validation=validation,
        subjects=show or (),
        compare=not no_compare,
        only=only,
        title=title,
        **keywords(flags),
    )


# How a table of covariates is laid out. It is one table, and holds no images.
_PEOPLE = {
    name: flag.LAYOUT[name]
    for name in (
        "subject",
        "time",
        "site",
        "time_unit",
        "date_order",
        "encoding",
        "decimal",
        "visit_order",
    )
}


@app.command()
@with_flags(_PEOPLE)
def curves(
    model: flag.ModelFile,
    out: Annotated[Path, Option(metavar="FILE", help="The table to write: .csv or .parquet.")],
    grid: Annotated[
        Path | None,
        Argument(metavar="[GRID]", help="Covariates; by default the fitted ages by sex."),
    ] = None,
    centiles: Annotated[
        str, Option(metavar="LIST", help="Percentages, with commas between them.")
    ] = "2.5,10,25,50,75,90,97.5",
    regions: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Give only these regions. Repeatable.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Fix a covariate, the site or a region. Repeatable."),
    ] = None,
    gap: Annotated[
        float | None,
        Option(metavar="TIME", help="Give the range at a next visit, from the present values."),
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE", help="A .pdf, .png or .svg. [default: beside --out]")
    ] = None,
    no_figure: Annotated[bool, Option("--no-figure", help="Write only the table.")] = False,
    **flags: Any,
) -> None:
    """Write and draw a model's centile curves. No measurements are needed."""
    if figure and no_figure:
        raise InputError("Give --figure or --no-figure, not both.")
    normfield.curves(
        model,
        grid,
        out=out,
        figure=figure or not no_figure,
        centiles=centiles.split(","),  # type: ignore[arg-type]
        regions=regions or (),
        at=flag.pairs(at or [], "--at"),
        gap=gap,
        **keywords(flags),
    )


@app.command()
@with_flags(flag.SEED, _PEOPLE)
def simulate(
    model: flag.ModelFile,
    covariates: Annotated[
        Path, Argument(metavar="COVARIATES", help="A table with a row for each visit to simulate.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The table to write: .csv or .parquet.")],
    **flags: Any,
) -> None:
    """Draw a synthetic cohort from a normative model."""
    normfield.simulate(model, covariates, out=out, **keywords(flags))


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")] = Path("normfield-demo"),
) -> None:
    """Go from an invented cohort to a report. It needs no data and no network."""
    from normfield.api import demo

    print(f"Open {demo(out)} in a browser.")


@app.command()
def init(directory: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Make a folder in which to run the simulation studies."""
    from normfield.cli import _workflow

    _workflow.init(directory)


@app.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    add_help_option=False,
)
def run(context: Context) -> None:
    """Run the workflow here, with Snakemake's arguments."""
    from normfield.cli import _workflow

    _workflow.run(context.args)
