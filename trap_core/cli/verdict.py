"""`trap verdict`."""

import click

from trap_core.cli.messages import say
from trap_core.commands import Setup, archive_options


@click.command("verdict")
@click.argument("source", type=int, required=False)
@click.argument("verdict", type=click.Choice(["real", "artefact", "unsure"], case_sensitive=False), required=False)
@click.option("--note", metavar="TEXT", help="The reason, in your own words.")
@click.option("--author", metavar="NAME", help="Whose verdict it is; by default your login name.")
@click.option("--undo", is_flag=True, help="Take back the source's latest verdict, so that the one before holds.")
@archive_options
def command(
    setup: Setup, source: int | None, verdict: str | None, note: str | None, author: str | None, undo: bool
) -> None:
    """Record your judgement of a source, or list the verdicts so far.

    With no verdict it prints those of the source, or of all sources, as CSV. It works while a run is writing.
    """
    if undo and (verdict or source is None):
        raise click.UsageError("--undo takes a source and no verdict.")
    if not verdict and (note is not None or author is not None):
        raise click.UsageError("--note and --author go with a verdict: real, artefact or unsure.")
    with setup.archive() as archive:
        if source is not None and verdict:
            archive.record_verdict(source, verdict, note=note or "", author=author)
        elif source is not None and undo:
            archive.undo_verdict(source)
        else:
            from trap_core.archive.formats import write_results
            from trap_core.archive.paging import Selection, page
            from trap_core.archive.snapshot import snapshot

            with snapshot(archive._database, archive._dataset_id) as view:
                # The verdicts outlive a source that a rebuild no longer finds.
                if not archive._rows("verdicts", "verdict", source=source, limit=1):
                    view.warn_of_unknown_source(source)
                write_results(page(view, "verdicts", view.scope(source=source), Selection()), None)
            return
        standing = archive.query("verdicts", source=source, where=[("undone", "=", None)])
    if not setup.quiet:
        now = "is {verdict}, says {author}".format(**standing[-1]) if len(standing) else "has no verdict"
        say(f"Source {source} {now}.")
